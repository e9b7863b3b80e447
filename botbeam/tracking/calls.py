"""What can be asked of a link. Both engines take these calls."""

from typing import Generic, NamedTuple

from botbeam.tracking.layout import Row

#: Forget all beliefs, or only bring the forecasts and the picks up to date.
START, REFRESH = 0, 1
#: Readings that are `number` slots old. `PROBES` carried data and `PILOTS` did not, and either
#: ends the slot unless it is late. `UPDATE` ends none, and nor does one `user`'s `REPORT`.
PROBES, PILOTS, UPDATE, REPORT = 2, 3, 4, 5
#: Let `number` slots pass.
SKIP = 6
#: Fill in `beams` with those to measure only.
SWEEP = 7
#: Fill in `beams` and `backoffs_db` with this slot's transmissions. The first beam comes in as the
#: caller's own choice, or as `OWN_CHOICE`.
GRANT, OWN_CHOICE = 8, -1
#: Choose `among` these beams from now on.
ALLOW = 9
#: Take the victims' limits from `levels`, or all beliefs from the forecasts alone. These two are
#: rare, so only the compiled engine has them.
RELIMIT, RELEARN = 10, 11
#: A `REPORT` whose `levels` are 5G's codes. The compiled engine overwrites them.
CODED = 12
#: With a site: one `user` is at the three coordinates in `levels`. The blind filter only refreshes.
POSITION = 13


class Call(NamedTuple, Generic[Row]):
    """Arrays for the compiled engine, or tensors for the plain one. Each begins `[links]`."""

    what: int
    beams: Row  # `[count]`
    levels: Row  # `[count, users]`, or `[count, 1]` in a report
    backoffs_db: Row  # `[count]`, or `[0]` for full power; inf is silence
    among: Row  # `[beams]` of bool, or `[0]` for all
    user: int
    number: int
    kind: int  # what `_faults` checks the levels as
    db_per_decade: float  # 10 for powers, 20 for amplitudes, or 0 for dB
