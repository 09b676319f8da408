"""The largest inputs that jaxcd takes. Each is checked before the memory is taken."""

from jaxcd.errors import InputError

FILE_BYTES = 64 * 2**20
NESTING = 64
NODES = 60_000  # a pair of nodes must fit the 32 bits of a random draw's counter
CHANNELS = 1_000_000
QUBITS = 5_000_000
SLOTS = 2**31 - 1
SAMPLES = 2**31 - 1
PAIR_NODES = 2_000  # nodes in a table over pairs
DEMANDS = 100_000
ROUNDS = 15  # of purification, on channels and again at the ends
SPAN = 500_000  # slots that a message takes along one link
QUEUE = 65_535
REQUEST_SIZE = 255  # links
BURST = QUEUE  # requests
DEADLINE = 100_000_000  # slots
TIMED_REQUESTS = 2**20  # demands times places in a queue, if their times of arrival are kept
QUANTILE_DEMANDS = 500  # each has two histograms
DISTANCE_NODES = 10_000  # nodes in a policy's table of distances
SWEEP_POINTS = 1_000_000
TRACE_VALUES = 20_000_000  # slots times nodes
EVENTS = 1_000_000  # in the list of one sample
TIMELINE_EVENTS = 2_000
FRAMES = 200  # of an animation


def check_limit(count: float, limit: int, what: str) -> None:
    if count > limit:
        amount = f"{count:,}" if count < 10**15 else "more than 10^15"
        raise InputError(f"too many {what}: {amount}; the limit is {limit:,}")
