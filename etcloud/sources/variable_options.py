"""What a user or a preset may say about one variable of a source."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, field_validator

Stamp = Literal["start", "end", "centre", "instant"]


class VariableOptions(BaseModel):
    """How to find and understand one variable."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str | None = Field(default=None, description="Its name in the files, if not the same.")
    units: str | None = Field(default=None, description="Replaces the units that the files state.")
    scale: float = Field(
        default=1.0, description="Multiplies the unpacked values; -1 flips the sign."
    )
    offset: float = Field(
        default=0.0, description="Is added after `scale`, before units are converted."
    )
    fill: float | list[float] | None = Field(
        default=None,
        description="Stored values that mean missing, beside those that the files declare.",
    )
    height: float | None = Field(
        default=None, gt=0, description="Of a wind above the ground, in metres."
    )
    stamp: Stamp | None = Field(
        default=None,
        description="What a time stamp marks: the start, end or centre of an interval that has "
        "no bounds, or an instant.",
    )
    max_gap_days: float | None = Field(
        default=None,
        ge=0,
        description="Of ndvi and co2: the most days between two values that interpolation "
        "joins. By default 62, which bridges one missing month.",
    )
    accumulated: Literal["running", "step"] | PositiveFloat | None = Field(
        default=None,
        description="What a total covers: `running` from the last 00:00 to its stamp, its own "
        "`step`, or this many hours before its stamp.",
    )
    composite_days: int | None = Field(
        default=None,
        ge=2,
        le=366,
        description="The days of a composite that opens at its stamp, and ends with its year at "
        "the latest. Stamps that do not fall so, counted from New Year, are read as usual.",
    )
    monthly_means: bool = Field(
        default=False,
        description="Stamps that all open a month mark that month's means, whatever `stamp` says. "
        "An `accumulated` total is then that of the mean day.",
    )
    noise: float | None = Field(
        default=None,
        gt=0,
        description="Values up to this far below zero, in the vocabulary's units, count as zero.",
    )
    default_units: str | None = Field(default=None, description="For files that state no units.")
    raw_scale: float | None = Field(
        default=None,
        gt=0,
        description="Unpacks whole numbers whose file states no scale factor, or its inverse.",
    )
    valid: tuple[float, float] | None = Field(
        default=None, description="The lowest and the highest stored value that is data."
    )
    recode: dict[int, int] | None = Field(
        default=None, description="Stored classes, each with the class that it stands for."
    )
    depth: float | None = Field(
        default=None,
        gt=0,
        description="Of soil_moisture in mm or kg m-2: the thickness of its layer, in metres.",
    )
    sum_of: list[str] | None = Field(
        default=None, min_length=2, description="Fields to add up, if the files lack its own."
    )
    daylight: str | None = Field(
        default=None,
        description="For a mean over the hours of daylight: the field with their length.",
    )
    clues: dict[str, list[str]] | None = Field(
        default=None,
        description="Names that other fields have too, each with words of which one must be in "
        "the field's attributes, or else in the name of its file.",
    )
    prefer: dict[str, list[int]] | None = Field(
        default=None,
        max_length=1,
        description="A further dimension with its labels, the best first. Each fills what those "
        "before it lack.",
    )

    @field_validator("units", "default_units", mode="before")
    @classmethod
    def _number_as_text(cls, units: Any) -> Any:
        return str(units) if type(units) in (int, float) else units
