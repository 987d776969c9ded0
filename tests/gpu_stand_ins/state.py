"""The state of the pretended GPUs: what is counted on them, and the faults to inject."""

import threading
from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Gpu:
    """counts: of transfers, launches and syncs. log: the same in order.

    modules: the sources of those that were compiled or launched.
    products: the dtype and the sizes (m, n, k) of each matrix product.
    failures: for "launch", "pinned" or "cublas", which of those calls run out of memory, from 1.
    full: the devices that can allocate nothing.
    """

    devices: int = 0
    capability: tuple = (8, 6)
    free_bytes: int = 2**33
    largest_allocation: int = 2**40
    full: tuple = ()
    failures: dict = field(default_factory=dict)
    counts: Counter = field(default_factory=Counter)
    log: list = field(default_factory=list)
    modules: set = field(default_factory=set)
    products: list = field(default_factory=list)

    def note(self, event, amount=1):
        self.counts[event] += amount
        self.log.append(event)

    def fails(self, call):
        self.note(call)
        if failing := self.counts[call] in self.failures.get(call, ()):
            self.note("out of memory")
        return failing

    def reset_counts(self):
        for record in (self.counts, self.log, self.modules, self.products):
            record.clear()


class _Current(threading.local):
    device = 0


gpu, current = Gpu(), _Current()
