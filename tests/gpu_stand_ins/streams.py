"""Streams and events, in which nothing happens until something waits for it.

So code that forgets to wait reads poisoned or stale memory here, as it could on a GPU.
"""

import itertools
import threading
from collections import defaultdict, deque

from tests.gpu_stand_ins.state import current, gpu

_NOT_READY = 600
lock = threading.RLock()
handles = itertools.count(16)  # CuPy gives the lowest a meaning


class _Stream:
    def __init__(self):
        self.queue, self.issued, self.finished = deque(), 0, 0

    def run_until(self, position):
        with lock:
            while self.finished < position:
                self.finished += 1
                self.queue.popleft()()


_streams, _events = defaultdict(_Stream), {}


def _stream(handle):
    return _streams[handle or ("default", current.device)]


def enqueue(handle, action):
    with lock:
        stream = _stream(handle)
        stream.queue.append(action)
        stream.issued += 1


def drain(handle=None):
    for stream in list(_streams.values()) if handle is None else [_stream(handle)]:
        stream.run_until(stream.issued)


def synchronize(handle=None):
    gpu.note("sync")
    drain(handle)


def record(event, handle):
    _events[event] = _stream(handle), _stream(handle).issued


def wait_in_stream(handle, event):
    stream, position = _events[event]
    enqueue(handle, lambda: stream.run_until(position))


def wait_on_host(event):
    gpu.note("event wait")
    stream, position = _events[event]
    stream.run_until(position)


def query(event):
    stream, position = _events[event]
    with lock:  # another thread may be in the middle of that very action
        return _NOT_READY * (stream.finished < position)


def forget(event):
    _events.pop(event, None)
