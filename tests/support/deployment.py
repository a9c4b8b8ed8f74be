"""Air, relay and nodes as real processes, with logs that a test can wait on."""

import threading
from contextlib import ExitStack
from subprocess import PIPE

import psutil

from support.command import DSTC, settings

PATIENCE_S = 120


class Service:
    """One running ``dstc`` command. `log` grows by each line of its standard error."""

    def __init__(self, command, **options):
        self.process = psutil.Popen(list(map(str, command)), stderr=PIPE, text=True, **options)
        self.log, self._ended, self._changed = [], False, threading.Condition()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def wait_for(self, text, since=0):
        """The first line from number `since` on that holds `text`."""

        def found():
            return next((line for line in self.log[since:] if text in line), None)

        with self._changed:
            self._changed.wait_for(lambda: found() or self._ended, PATIENCE_S)
        assert found(), f"{text!r} never came; saw {''.join(self.log)}"
        return found()

    def wait_for_next(self, text):
        return self.wait_for(text, since=len(self.log))

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        self._reader.join()
        assert "Traceback" not in "".join(self.log), "".join(self.log)
        return status

    def stop(self):
        self.process.terminate()
        return self.wait()

    def kill(self):
        if self.process.poll() is None:
            self.process.kill()
        self.wait()

    def _read(self):
        with self.process.stderr as lines:
            for line in lines:
                with self._changed:
                    self.log.append(line)
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()


class Deployment(ExitStack):
    """Starts services on a private air in `folder`, and kills those left at the end."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder

    def start(self, role, *arguments, prefix=(), **options):
        command = ["node", role] if role in ("a", "b") else [role]
        where = settings(f"air.address=ipc://{self._folder}/air")
        service = Service(
            [*prefix, DSTC, *command, *where, *arguments], cwd=self._folder, **options
        )
        self.callback(service.kill)
        return service
