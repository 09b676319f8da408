"""The ids of the random streams. Draws from different streams are independent."""

import enum


class StreamId(enum.IntEnum):
    GENERATE = 0
    CONTEST = 1
    SWAP = 2
    SUCCEED = 3
    CONSUME = 4
    REQUEST = 5
    SERVE = 6
    POLICY = 7  # and upwards, one for each pick a policy makes
    PURIFY = 2**15
    KEEP = PURIFY + 1
    SPEND = PURIFY + 2
    MEASURE = PURIFY + 3  # the picks of a user's measure
    IDLE_SLOT = PURIFY + 4  # the one of a jump in which such a measure is read
