"""Finished stores that an earlier etcloud made: keeping or replacing them, and reading them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from etcloud.errors import EtcloudError
from etcloud.jobs.planning.targets import Kind, Target
from etcloud.store.folder import Folder
from etcloud.store.revision import Revision
from etcloud.store.store import Store


def is_finished(target: Target, store: Store) -> bool:
    manifest = store.manifest()
    return bool(manifest and manifest.identity == target.identity and store.attributes())


def keep_or_replace(
    target: Target, store: Store, inputs: Sequence[Revision], overwrite: bool
) -> None:
    """Make `target` describe its finished store if that stays, since later steps will read it."""
    manifest = store.manifest()
    assert manifest is not None
    recorded = manifest.revision or Revision.first(target.step, inputs)
    is_behind = recorded.key != Revision.of(target.step, inputs, recorded.number).key
    stored = manifest.layout.variables
    missing_variables = [str(name) for name in target.template.data_vars if name not in stored]
    if overwrite and (is_behind or missing_variables):
        return
    target.revision, target.missing_variables = recorded, missing_variables
    target.is_finished = True
    if is_behind or stored != set(target.template.data_vars):
        target.template, target.computed = store.open(), None


def use_if_current(target: Target, output: Folder) -> None:
    """For a target that is not kept. A store of its name in the output is used if it is what this
    run would make, and is never changed. Otherwise the target is temporary."""
    for target.is_temporary in (False, True):
        manifest = (store := target.store_in(output)).manifest()
        if manifest is None or store.attributes() is None:
            continue
        if target.is_content_of(manifest) and set(target.variables) <= manifest.layout.variables:
            target.is_finished = True
            target.template = target.template if target.is_known else store.open()
            return
        target.has_namesake |= not target.is_temporary


def outdated_warning(target: Target) -> str:
    """Empty unless the store is kept and outdated, or will be once it is made."""
    if not target.is_kept or not (why := target.revision.why_outdated()):
        return ""
    if target.kind is Kind.EXTERNAL:
        cure = "Run the job that made it with --overwrite, and then this one."
    else:
        cure = "Add --overwrite (in Python, overwrite=True) to replace it."
    return f"{target.name}: this store is outdated. {why} {cure}"


def refuse_missing_variables(target: Target, text: str) -> None:
    """Fail if `text` names a variable that an input's step now gives, but its store lacks."""
    for name, item in target.inputs.items():
        for variable in item.target.missing_variables:
            if re.search(rf"\b{re.escape(variable)}\b", text):
                raise EtcloudError(
                    f"it needs {variable} of {name}, which was finished before "
                    f"`{item.target.step}` gave that variable. Add --overwrite (in Python, "
                    f"overwrite=True) to make {name} again."
                )


@contextmanager
def explaining_old_inputs(target: Target) -> Iterator[None]:
    """Around a call of the step's function, which alone knows what variables it needs."""
    try:
        yield
    except (EtcloudError, KeyError, AttributeError) as error:
        refuse_missing_variables(target, str(error))
        # What the step of another job's store would give today is not known here.
        others = [
            item.target for item in target.inputs.values() if item.target.kind is Kind.EXTERNAL
        ]
        if note := next(filter(None, map(outdated_warning, others)), None):
            raise EtcloudError(f"{error} The cause may be {note}") from error
        raise
