"""What programs/known.c sends on four ranks, and how each profiler writes that down."""

from pathlib import Path

HERE = Path(__file__).parent
# (sender, receiver): (bytes, messages)
SENDRECV = {(rank, (rank - 1) % 4): (256, 1) for rank in range(4)}
OTHER_SENDS = {
    **{(rank, (rank + 1) % 4): (3072 * (rank + 1), 3) for rank in range(4)},
    (0, 2): (2048, 1),
    (3, 1): (4096, 1),
}
KNOWN = SENDRECV | OTHER_SENDS

# A run under IPM 2.0.6, without the lines about the machine and about calls that send nothing.
IPM = (HERE / "stored/known.ipm.xml").read_text()


def aps(pairs, arrow="-->"):
    """The layout of Intel's manual, whose volumes have two decimals."""
    rule = "|" + "-" * 70
    total, messages = (sum(column) for column in zip(*pairs.values(), strict=True))
    lines = [
        "| Data Transfers per Rank-to-Rank Communication for all Ranks",
        rule,
        f"| Rank {arrow} Rank   Time(sec)   Time(%)   Volume(MB)   Volume(%)   Transfers",
        rule,
        *(
            f"  {a:04} {arrow} {b:04}  0.10  1.0  {size / 2**20:.2f}  {100 * size / total:.2f}  {n}"
            for (a, b), (size, n) in pairs.items()
        ),
        rule.replace("-", "="),
        f"| TOTAL   1.00   100.00   {total / 2**20:.2f}   100.00   {messages}",
        "| AVG   0.10   1.00   1.00   1.00   1",
    ]
    return "\n".join(lines) + "\n"


def tau(pairs, rank, others=()):
    """One rank's file, as TAU's source prints it: each event also comes with its call path."""
    events = list(others)
    for (sender, receiver), (size, n) in pairs.items():
        numbers = f"{n} {size / n:.16G} {size / n:.16G} {size / n:.16G} {size**2 / n:.16G}"
        if sender == rank:
            events.append(f'"Message size sent to node {receiver}" {numbers}')
            events.append(
                f'"Message size sent to node {receiver} : main => MPI_Send()  " {numbers}'
            )
        if receiver == rank:
            events.append(f'"Message size received from node {sender}" {numbers}')
    lines = [
        "1 templated_functions_MULTI_TIME",
        "# Name Calls Subrs Excl Incl ProfileCalls # <metadata></metadata>",
        '".TAU application" 1 9 120 5300 0 GROUP="TAU_DEFAULT" ',
        "0 aggregates",
    ]
    if events:
        lines += [f"{len(events)} userevents", "# eventname numevents max min mean sumsqr", *events]
    return "\n".join(lines) + "\n"


def tau_files(pairs):
    return {f"profile.{rank}.0.0": tau(pairs, rank) for rank in range(4)}


def eztrace_files(pairs):
    """The matrices of `eztrace_stats`, with a space after each number."""
    return {
        f"communication_matrix_p2p.{name}.dat": "".join(
            "".join(f"{pairs.get((i, j), (0, 0))[column]} " for j in range(4)) + "\n"
            for i in range(4)
        )
        for column, name in enumerate(("message_size", "nb_messages"))
    }


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder
