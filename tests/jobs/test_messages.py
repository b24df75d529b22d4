import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

from gpuprop.errors import log, warn
from gpuprop.jobs.messages import Message, with_messages


def test_threads_that_overlap_keep_their_own_messages_and_leave_no_trace():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def speak(name, began, go_on):
        began.set()
        assert go_on.wait(60)
        warn(f"warning of {name}")
        log.info(f"note of {name}")

    def state():
        return warnings.showwarning, list(warnings.filters), log.level, list(log.filters)

    before = state()
    assert not log.isEnabledFor(logging.INFO)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(with_messages, lambda name: speak(name, first_began, second_began), "a")
        first.add_done_callback(lambda _: first_ended.set())
        assert first_began.wait(60)
        second = pool.submit(with_messages, lambda name: speak(name, second_began, first_ended), "b")
    for future, name in ((first, "a"), (second, "b")):
        assert future.result()[1] == [Message(True, f"warning of {name}"), Message(False, f"note of {name}")]
    assert state() == before
