"""The checks that a referee asks of a posterior."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from . import _native
from ._errors import refusal
from ._inputs import Request, StrPath
from ._model import time_limit
from ._posterior import Posterior
from ._spectrum import Adapted, Spectrum, adapted
from ._statistics import Frame, asked_for


class Checking(NamedTuple):
    checks: list[str]
    trials: int | None
    ess: int | None
    time_limit: datetime.timedelta
    spectrum: Adapted | None
    residuals: tuple[Request, Frame] | None
    progress: bool


def check(
    posterior: Posterior | StrPath,
    inputs: Any = None,
    *,
    checks: str | Sequence[str] = (),
    trials: int | None = None,
    ess: int | None = None,
    time_limit_s: float = 3600.0,
    spectrum: Spectrum | None = None,
    progress: bool = True,
    **data: Any,
) -> Posterior:
    """The posterior with checks added, as `ptamodes check` gives it. A folder is updated too.

    `inputs` and any further keywords are what `statistics` takes: the residuals for the slices, where those
    that were sampled are in no file. `spectrum` is the function that was sampled, if it was the user's own.
    """
    if inputs is None and data and "datasets" not in data:
        raise refusal(f"{', '.join(data)} cannot apply without the residuals", "give those too")
    before = posterior if isinstance(posterior, Posterior) else Posterior.load(posterior)
    data.setdefault("seed", before.summary["settings"]["seed"] or 0)
    has_residuals = inputs is not None or "datasets" in data
    asked = Checking(
        [name.strip() for name in checks.split(",")] if isinstance(checks, str) else list(checks),
        trials,
        ess,
        datetime.timedelta(seconds=time_limit(time_limit_s)),
        None if spectrum is None else adapted(spectrum, list(before.summary["priors"])),
        asked_for(() if inputs is None else inputs, **data) if has_residuals else None,
        progress,
    )
    after = Posterior(*_native.check(list(before._files.items()), asked))
    if not isinstance(posterior, Posterior):
        after.save(os.fspath(posterior))
    return after
