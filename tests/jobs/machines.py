"""A cluster that needs no Dask."""

from gpuprop.jobs.executors import Executor


class Machines(Executor):
    """A new one for each piece."""

    remote, running = True, "the job's own"

    def each(self, function, items):
        for index, item in enumerate(items):
            self.running = object()
            result = function(item)
            self.running = "the job's own"
            yield index, result

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass
