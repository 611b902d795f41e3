"""A process that keeps a session with Delta and runs commands on it. The tests' shared session has no Delta."""

import json
import subprocess
import sys

from tests.job.shop import ROOT, Ended, msd, own_environment


class WarmProcess:
    def __init__(self, folder, conf=None):
        command = [sys.executable, "-m", __name__, str(folder), json.dumps(conf or {})]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, cwd=ROOT, env=own_environment(), text=True, **pipes)

    def msd(self, *arguments) -> Ended:
        return Ended(*self._ask("msd", *arguments))

    def sql(self, statement):
        return self._ask("sql", statement)

    def read(self, path):
        return self._ask("read", path)

    def close(self):
        self.process.communicate(timeout=60)

    def _ask(self, *request):
        print(json.dumps(list(map(str, request))), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def serve(folder, conf):
    from msdcore.io.places import Source
    from msdcore.io.reading import read_source
    from msdcore.job.startup.session import start_spark

    spark = start_spark(master="local[2]", conf={"spark.sql.warehouse.dir": folder, **conf}, delta=True)
    actions = {
        "msd": msd,
        "sql": lambda statement: spark.sql(statement).collect(),
        "read": lambda path: [row.asDict() for row in read_source(spark, Source(path=path)).frame.collect()],
    }
    for line in sys.stdin:
        action, *arguments = json.loads(line)
        print(json.dumps(actions[action](*arguments), default=str), flush=True)
    spark.stop()


if __name__ == "__main__":
    serve(sys.argv[1], json.loads(sys.argv[2]))
