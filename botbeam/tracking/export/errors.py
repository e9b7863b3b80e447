"""What a C program is told of each `Fault`."""

from botbeam._core.faults import MOST_AGE, Fault
from botbeam.radio.budget import MOST_BACKOFF_DB

ERRORS = {
    Fault.NONE: "no error",
    Fault.BEAM: "a beam is not in the codebook; beams are numbered from 0",
    Fault.REPEATED: "a beam is listed twice; list each once",
    Fault.TOO_HIGH: "a level is +inf or too large; pass NAN for a reading that failed",
    Fault.NEGATIVE: "a power or an amplitude is negative, which a level in dB may be",
    Fault.DIFFERENTIALS: "a report seems to hold differentials; pass each beam's own level",
    Fault.NOT_AMONG: "a reported beam is not in among, which must list every measured beam",
    Fault.USER: "no such user; 0 is the target, which has no limit, and the victims follow",
    Fault.AGE: f"age must be from 0 to {MOST_AGE} slots",
    Fault.COUNT: "a count of beams or slots is out of range",
    Fault.BACKOFF: f"a back-off must be from 0 to {MOST_BACKOFF_DB:g} dB, or INFINITY for silence",
    Fault.NULL: "a pointer is null",
    Fault.SETTING: "a limit or the caution is not finite, or the caution is negative",
    Fault.HAS_BUDGET: "with a budget, this call cannot name the power; call ask_power",
    Fault.NO_BUDGET: "this call needs a tracker that was exported with a budget",
    Fault.CODE: "a report's code is out of range: 16 to 113 for the RSRP, then 0 to 15",
    Fault.LINK: "this is no link of this export; pass what its own init call returned",
}
