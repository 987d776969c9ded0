"""The state of the pretended GPU: its streams and events, and what is counted on it.

Uploads and downloads wait in their stream until something waits for them. Kernels run at once,
but only after all that precedes them in their stream. So code that forgets to wait reads
poisoned or stale memory here, as it could on a GPU.
"""

from collections import Counter, deque
from dataclasses import dataclass, field


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Gpu:
    """counts: of transfers, launches and syncs. log: the same in order, with sizes.

    largest_allocation, failing_launches, edit_source: faults to inject.
    """

    present: bool = False
    free_bytes: int = 2**33
    largest_allocation: int = 2**40
    failing_launches: tuple = ()
    edit_source: object = None
    counts: Counter = field(default_factory=Counter)
    log: list = field(default_factory=list)

    def note(self, event, amount=1):
        self.counts[event] += amount
        self.log.append(event)

    def reset_counts(self):
        self.counts.clear()
        self.log.clear()


gpu = Gpu()


class Stream:
    def __init__(self, null=False, non_blocking=False, ptds=False):
        self.queue, self.issued, self.finished = deque(), 0, 0
        self.downloads = deque()
        self.ordered_after = 0  # the last default-stream operation that it has waited for

    def enqueue(self, action):
        self.queue.append(action)
        self.issued += 1

    def run_until(self, position):
        while self.finished < position:
            self.finished += 1
            self.queue.popleft()()

    def flush(self):
        self.run_until(self.issued)

    def wait_event(self, event):
        stream, position = event.place
        self.enqueue(lambda: stream.run_until(position))
        self.ordered_after = max(self.ordered_after, event.operations)

    def synchronize(self):
        gpu.note("stream sync")
        self.flush()
        self.deliver(clock[0])

    def deliver(self, until):
        while self.downloads and self.downloads[0][0] <= until:
            _, target, values = self.downloads.popleft()
            target[...] = values


class Event:
    def __init__(self, block=False, disable_timing=False, interprocess=False):
        self.place = None

    def record(self, stream=None):
        stream = stream or default_stream
        self.place = stream, stream.issued
        self.operations = clock[0] if stream is default_stream else 0

    def synchronize(self):
        gpu.note("event wait")
        self.place[0].run_until(self.place[1])
        self.place[0].deliver(self.operations)


default_stream = Stream()
# Counts the operations of the default stream, so that a copy can be checked against its readers.
clock = [0]


def begin_operation():
    default_stream.flush()
    clock[0] += 1
    return clock[0]
