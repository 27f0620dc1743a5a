"""The rules of the check: which library names are nondeterministic, and what to use instead."""

import ast
from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    kind: str
    fault: str
    replacement: str


_IN_AN_ACTIVITY = "do this in an @outlast.activity"

CLOCK = Rule("clock", "reads the clock", "outlast.now() or outlast.today()")
SLEEP = Rule("clock", "blocks the worker, again on every replay", "await outlast.sleep(...)")
RANDOM = Rule("random", "differs on every replay", "outlast.random(), or random.Random(outlast.random())")
SECRET = Rule("random", "differs on every replay", "outlast.side_effect(...), or an @outlast.activity")
UUID = Rule("uuid", "differs on every replay", "outlast.uuid4()")
ENVIRONMENT = Rule(
    "environment",
    "depends on the process that replays",
    "outlast.side_effect(lambda: ...), an @outlast.activity, or the run's input",
)
FILE = Rule("file", "uses the file system", _IN_AN_ACTIVITY)
NETWORK = Rule("network", "uses the network", _IN_AN_ACTIVITY)
DRIVER = Rule("network", "queries a database", _IN_AN_ACTIVITY)
SQLITE = Rule("file", "queries a database", _IN_AN_ACTIVITY)
CLIENT = Rule("network", "uses the network", "outlast.start_child(...) or outlast.send_signal(...)")
RESOURCE = Rule("resource", "is a resource, which only activities can use", _IN_AN_ACTIVITY)
THREAD = Rule("thread", "leaves the workflow's event loop", "asyncio tasks, or a `def` activity")
SUBPROCESS = Rule("subprocess", "starts or signals a process", _IN_AN_ACTIVITY)
STATE = Rule(
    "state",
    "is shared by every run in a worker, and is changed here",
    "keep it in a local variable, or change it in an @outlast.activity",
)
THIRD_PARTY = Rule(
    "third-party",
    "is not known to be deterministic",
    "call it in an @outlast.activity, or vouch for it with trusted_modules or @outlast.pure",
)
DYNAMIC = Rule("dynamic", "runs code that the check cannot see", "name the function, or look it up in a dict")
FORGOTTEN_WAIT = Rule(
    "forgotten-wait",
    "takes the signal, and nothing reads it",
    "make the task once, before the loop; or cancel it; or use outlast.signal(name, timeout=...)",
)
REPEATED_LOG = Rule(
    "logging",
    "writes its lines again on every replay",
    "outlast.logger, or a filter or an `if` on outlast.replaying()",
)
REPLAY_BRANCH = Rule(
    "replaying",
    "decides whether an effect is asked for, so a replay would differ from the first pass",
    "ask for it either way: a replay does not run a finished step again",
)
QUERY = Rule("database", "queries the database", _IN_AN_ACTIVITY)
FORGOTTEN_AWAIT = Rule("await", "is never awaited, so it does not run", "put `await` before the call")
BAD_DURATION = Rule("duration", "", "seconds, a timedelta, or text such as 90s, 1h30m or 7d")
NOT_SECONDS = Rule("duration", "takes only a number of seconds", "seconds, or outlast.sleep(...) for a pause")
TIMEOUT_AS_TYPE = Rule("duration", "stands where outlast.signal takes the payload's type", "timeout=...")
UNORDERED_CALLS = Rule(
    "order", "is put in a set, so the calls start in another order on every replay", "a list"
)
UNDECLARED_SIGNAL = Rule(
    "signal", "is not among the workflow's `signals=`", "declare it there, or correct the name"
)
LOCAL_TIME = Rule("timezone", "uses the time zone of the worker's machine", "pass a time zone, such as UTC")
STATE_IN_A_COPY = Rule(
    "state", "shares its items with this shallow copy, and one is changed here", "copy.deepcopy(...)"
)
CACHED_STATE = Rule(
    "state",
    "is shared by every run in a worker, and is changed here",
    "make a new one for each run, or change a copy",
)
KEPT_DEFAULT = Rule(
    "state",
    "is shared by every run in a worker, and is kept where it is changed",
    "a default of None, or a copy",
)
OUTSIDE_VALUE = Rule(
    "environment",
    "is not in the hash, so it can change under a run",
    "read it in outlast.side_effect(lambda: ...) or an @outlast.activity",
)
UNREADABLE = Rule(
    "unreadable",
    "cannot be read, so a change to it makes no version",
    "name the function or the constant itself, or change `version=` when it changes",
)
# Sources that deployed under release 0.1.0 must still deploy, so these are errors only under `strict`.
WARNINGS = (
    *(DYNAMIC, FORGOTTEN_WAIT, REPEATED_LOG, REPLAY_BRANCH, QUERY, FORGOTTEN_AWAIT, BAD_DURATION),
    *(TIMEOUT_AS_TYPE, UNORDERED_CALLS),
    *(UNDECLARED_SIGNAL, LOCAL_TIME, STATE_IN_A_COPY, OUTSIDE_VALUE, UNREADABLE),
    *(CACHED_STATE, KEPT_DEFAULT, NOT_SECONDS),
)

# Each row is a rule, a module, and names in that module. A name also covers its attributes, and the
# longest match decides. A rule of None marks safe names inside an unsafe module.
_TABLE: list[tuple[Rule | None, str, str]] = [
    (CLOCK, "time", "time time_ns monotonic monotonic_ns perf_counter perf_counter_ns process_time"),
    (CLOCK, "time", "process_time_ns thread_time thread_time_ns clock_gettime clock_gettime_ns"),
    (CLOCK, "datetime", "datetime.now datetime.utcnow datetime.today date.today"),
    (CLOCK, "datetime", "datetime().now datetime().utcnow datetime().today date().today"),
    (CLOCK, "", "timeit sched os.times arrow.now arrow.utcnow pendulum.now pendulum.today"),
    (CLOCK, "", "django.utils.timezone.now pandas.Timestamp.now"),
    (SLEEP, "time", "sleep"),
    (RANDOM, "", "random numpy.random"),
    (None, "", "random.Random random.Random() numpy.random.default_rng numpy.random.RandomState"),
    (SECRET, "", "secrets os.urandom os.getrandom random.SystemRandom ssl.RAND_bytes"),
    (None, "secrets", "compare_digest"),
    (UUID, "uuid", "uuid1 uuid4 uuid6 uuid7 uuid8"),
    (ENVIRONMENT, "os", "environ environb getenv getenvb putenv unsetenv getcwd getpid getppid getlogin"),
    (ENVIRONMENT, "os", "getuid geteuid getgid uname cpu_count getloadavg path.expanduser path.expandvars"),
    (ENVIRONMENT, "os", "path.abspath"),
    (ENVIRONMENT, "pathlib", "Path.home Path.cwd"),
    (ENVIRONMENT, "", "sys.argv sys.stdin builtins.input getpass platform pwd grp socket.gethostname"),
    (ENVIRONMENT, "", "uuid.getnode multiprocessing.cpu_count dotenv pydantic_settings.BaseSettings"),
    (FILE, "", "builtins.open io.open io.FileIO codecs.open shutil tempfile fileinput filecmp mmap fcntl"),
    (FILE, "", "glob.glob glob.iglob shelve dbm linecache importlib.resources aiofiles"),
    (FILE, "", "gzip.open bz2.open lzma.open tarfile.open pkgutil.get_data logging.FileHandler"),
    (FILE, "os", "open fdopen read write listdir scandir walk fwalk stat lstat access remove unlink rename"),
    (FILE, "os", "renames replace mkdir makedirs rmdir removedirs chdir chmod chown link symlink readlink"),
    (FILE, "os", "truncate utime mkfifo pipe fsync"),
    (FILE, "os.path", "exists lexists isfile isdir islink ismount getsize getmtime getatime getctime"),
    (FILE, "os.path", "realpath samefile"),
    (NETWORK, "", "socket socketserver ssl select selectors http.client http.server urllib.request"),
    (NETWORK, "", "smtplib ftplib imaplib poplib telnetlib xmlrpc webbrowser"),
    (NETWORK, "", "requests httpx aiohttp urllib3 websockets grpc boto3 paramiko"),
    (DRIVER, "", "asyncpg psycopg psycopg2 pymysql pymongo redis"),
    (SQLITE, "", "sqlite3.connect"),
    (QUERY, "", "sqlite3.Connection() sqlite3.Cursor() aiosqlite aiomysql asyncmy MySQLdb mysql.connector"),
    (QUERY, "", "cassandra databases duckdb motor oracledb pg8000 psycopg_pool pymssql pyodbc"),
    (QUERY, "django.db", "connection connections transaction"),
    (QUERY, "django.shortcuts", "get_object_or_404 get_list_or_404 aget_object_or_404 aget_list_or_404"),
    (None, "socket", "inet_aton inet_ntoa inet_pton inet_ntop htons htonl ntohs ntohl"),
    (None, "", "httpx.URL httpx.codes httpx.Headers httpx.QueryParams requests.codes requests.utils"),
    (None, "", "http.client.responses urllib.request.Request urllib.request.pathname2url"),
    (NETWORK, "asyncio", "open_connection open_unix_connection start_server start_unix_server"),
    (CLIENT, "", "outlast.Client outlast.SyncClient outlast_store"),
    (THREAD, "", "threading _thread concurrent.futures anyio.to_thread"),
    (None, "threading", "Lock RLock"),
    (THREAD, "asyncio", "to_thread run_coroutine_threadsafe run Runner new_event_loop wrap_future"),
    (SUBPROCESS, "", "subprocess multiprocessing pty concurrent.futures.ProcessPoolExecutor"),
    (None, "subprocess", "list2cmdline CompletedProcess"),
    (SUBPROCESS, "asyncio", "create_subprocess_exec create_subprocess_shell subprocess"),
    (SUBPROCESS, "os", "system popen fork forkpty kill killpg wait waitpid _exit abort posix_spawn"),
    (SUBPROCESS, "os", "posix_spawnp execl execle execlp execv execve execvp execvpe spawnl spawnlp"),
    (SUBPROCESS, "os", "spawnv spawnvp"),
    (SUBPROCESS, "signal", "signal alarm raise_signal setitimer"),
    (DYNAMIC, "builtins", "eval exec globals"),
]
_RULES = {
    f"{module}.{name}" if module else name: rule for rule, module, names in _TABLE for name in names.split()
}

# These read the clock or the system's entropy only when called with fewer arguments than this.
_UNSAFE_WITHOUT_ARGUMENTS: dict[str, tuple[Rule, int]] = {
    **dict.fromkeys(("time.gmtime", "time.localtime", "time.ctime", "time.asctime"), (CLOCK, 1)),
    "time.strftime": (CLOCK, 2),
    "email.utils.formatdate": (CLOCK, 1),
    **dict.fromkeys(("random.Random", "random.Random().seed"), (RANDOM, 1)),
    **dict.fromkeys(("numpy.random.default_rng", "numpy.random.RandomState"), (RANDOM, 1)),
}

_PATH_METHODS = frozenset(
    {"absolute", "chmod", "exists", "expanduser", "glob", "is_dir", "is_file", "is_symlink", "lstat", "open"}
    | {"owner", "rename", "replace", "resolve", "samefile", "stat", "touch", "walk"}
)
_DISTINCTIVE_METHODS: dict[str, Rule] = {
    **dict.fromkeys(("read_text", "read_bytes", "write_text", "write_bytes", "iterdir", "rglob"), FILE),
    **dict.fromkeys(("mkdir", "rmdir", "unlink", "symlink_to", "hardlink_to", "readlink"), FILE),
    **dict.fromkeys(("run_in_executor", "call_soon_threadsafe"), THREAD),
    **dict.fromkeys(("subprocess_exec", "subprocess_shell"), SUBPROCESS),
    **dict.fromkeys(("create_connection", "create_server", "getaddrinfo", "sock_connect"), NETWORK),
}

_SAFE_PACKAGES = frozenset(
    {"annotated_types", "attr", "attrs", "loguru", "msgspec", "pydantic", "pydantic_core", "structlog"}
    | {"typing_extensions", "typing_inspection"}
)
# The parts of anyio that need nothing but the event loop.
_SAFE_IN_ANYIO = frozenset(
    {
        "CancelScope",
        "CapacityLimiter",
        "Condition",
        "Event",
        "Lock",
        "Semaphore",
        "checkpoint",
        "current_time",
    }
    | {"create_memory_object_stream", "create_task_group", "current_effective_deadline", "fail_after"}
    | {"get_cancelled_exc_class", "move_on_after", "sleep", "sleep_forever", "sleep_until"}
)


def is_safe_library_name(name: str) -> bool:
    top, last = name.partition(".")[0], name.rpartition(".")[2]
    return top in _SAFE_PACKAGES or (top == "anyio" and last in _SAFE_IN_ANYIO and "()" not in name)


def rule_for(name: str, call: ast.Call | None, *, is_made_here: bool = False) -> Rule | None:
    """The rule that using this origin breaks, if any. `call` is None where it is only named.

    With `is_made_here`, the call that made the object was checked already, so no prefix of the name
    matches.
    """
    if name in _UNSAFE_WITHOUT_ARGUMENTS:
        rule, needed = _UNSAFE_WITHOUT_ARGUMENTS[name]
        return rule if call and _argument_count(call) < needed else None
    if _is_path_method(name):
        return FILE
    if is_made_here:
        return _RULES.get(name)
    while name and name not in _RULES:
        name = name.removesuffix("()") if name.endswith("()") else name.rpartition(".")[0]
    return _RULES.get(name)


def rule_for_method(method: str) -> Rule | None:
    """For an object of unknown type: the rule for a method that only paths or event loops have."""
    return _DISTINCTIVE_METHODS.get(method)


def _is_path_method(name: str) -> bool:
    owner, _, method = name.rpartition(".")
    steps = owner.split(".")
    is_path = steps[0] == "pathlib" and steps[1:2] != [] and not steps[1].startswith("Pure")
    is_text = {"name", "stem", "suffix", "as_posix()", "as_uri()", "read_text()", "read_bytes()"} & {*steps}
    return is_path and not is_text and (method in _PATH_METHODS or _DISTINCTIVE_METHODS.get(method) is FILE)


def _argument_count(call: ast.Call) -> int:
    if any(isinstance(argument, ast.Starred) for argument in call.args):
        return len(call.args) + 1
    values = [*call.args, *(each.value for each in call.keywords if each.arg not in ("usegmt", "localtime"))]
    return sum(not (isinstance(value, ast.Constant) and value.value is None) for value in values)
