"""What a user may say about a source, in a job file or to `read`."""

import os
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, field_validator

from etcloud.sources.variable_options import VariableOptions

Frequency = Literal["daily", "monthly", "native"]


class ReadOptions(BaseModel):
    """One source: a set of files, and how to read them."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str | list[str] = Field(
        description="A file, a Zarr store, a pattern with wildcards or a URL; or a list of them."
    )
    product: str | None = Field(
        default=None,
        description="The preset that describes these files: its name, or the path of a YAML file.",
    )
    only: list[str] | None = Field(
        default=None, min_length=1, description="Read just these of the preset's variables."
    )
    variables: dict[str, str | VariableOptions] | None = Field(
        default=None,
        description="The variables to read: each vocabulary name with its name in the files. "
        "By default, all that have a vocabulary name or a CF standard name.",
    )
    frequency: Frequency | None = Field(
        default=None,
        description="Overrides the job's frequency; `native` keeps the files' own step.",
    )
    regrid: Literal["auto", "conservative", "bilinear", "majority"] = Field(
        default="auto", description="`auto` is conservative. Classes always go by majority."
    )
    min_coverage: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="The least share of a new cell that valid data must cover.",
    )
    completeness: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="The least share of a new time step that valid data must cover. "
        "By default all of a day, and 0.8 of a month.",
    )
    local_days: Annotated[float, Field(ge=-12, le=14)] | Literal["solar"] | None = Field(
        default=None,
        description="Make days and months from shorter steps by a clock this many hours ahead of "
        "UTC, or with `solar` by the sun's at each longitude.",
    )
    anonymous: bool = Field(
        default=False, description="Read a public S3 bucket without credentials."
    )
    endpoint: str | None = Field(
        default=None, description="The address of the S3 server, if it is not the environment's."
    )
    site: str | None = Field(
        default=None,
        min_length=1,
        coerce_numbers_to_str=True,
        description="Of tables: the column of sites; `columns` if each column is a site; a file "
        "name such as `{site}_*.csv`; or else the name of the one site.",
    )
    sites: str | None = Field(
        default=None,
        min_length=1,
        description="Of towers and tables: a table of the sites to keep, with any of lat, lon, "
        "igbp and aridity_index.",
    )
    date_format: str | None = Field(
        default=None, description="Of ambiguous dates in tables or file names, such as `%d/%m/%Y`."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal sign of tables whose numbers are all like 1,234."
    )
    encoding: str | None = Field(
        default=None, description="The code page of tables that are not Unicode, such as `cp1252`."
    )
    sheet: str | None = Field(
        default=None, coerce_numbers_to_str=True, description="Of workbooks that have several."
    )

    _preset: Any = PrivateAttr(default=None)

    @field_validator("path", "product", "sites", mode="before")
    @classmethod
    def _paths_as_text(cls, path: Any) -> Any:
        if isinstance(path, list | tuple):
            return [cls._paths_as_text(one) for one in path]
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    @property
    def patterns(self) -> list[str]:
        return [self.path] if isinstance(self.path, str) else self.path
