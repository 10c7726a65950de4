"""Cray's own launchers, `mpiexec` of PALS and `aprun`. Their jobs are placed by Cray MPICH."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace

from ..errors import NotPlaced
from ..program.inspect import Program
from .command import Option, Section
from .grammar import Grammar
from .launcher import Command, Launcher

_LOCAL_FOLDERS = ("/tmp/", "/var/tmp/", "/dev/shm/", "/local/")


class CrayLauncher(Launcher):
    """A launcher that copies the program to the nodes, unless told not to."""

    has_method = False
    no_method = "the program's MPI library is not Cray MPICH (`sharedmap order` can sort its hosts)"
    no_copy_flag: str

    def for_survey(self, command: Command) -> Command:
        return super().for_survey(command).without("no_copy").with_options(self.no_copy_flag)

    def before_prefix(self, command: Command) -> Command:
        """Name the program by a path that the nodes see: behind a prefix it is not copied."""
        if command.sections[0].prefix or command.given("no_copy"):
            return command
        sections = tuple(map(_with_full_path, command.sections, command.programs))
        return replace(command, sections=sections).without("lookup").with_options(self.no_copy_flag)


class Pals(CrayLauncher):
    name, title = "pals", "PALS"
    commands = ("mpiexec", "mpirun")
    grammar = Grammar(
        {
            "ranks": "n= np=",
            "directory": "wdir=",
            "per_host": "ppn=",
            "hosts": "host= hosts= hostlist=",
            "hostfile": "f= hostfile=",
            "export": "env== genv==",
            "hides_environment": "envnone genvnone envlist= genvlist=",
            "fixed": "rankfile=",
            "unsupported": "configfile= soft=",
            "output": "o= outfile= outfile-pattern= e= errfile= errfile-pattern= procinfo-file=",
            "label": "l label",
            "lookup": "transfer",
            "no_copy": "no-transfer",
            "info": "h help V version",
            "": "d= depth= cpu-bind= mem-bind= gpu-bind= path= umask= arch= file= pmi= "
            "rlimits= include-tasks= exclude-tasks= envall genvall exclusive shared no-label "
            "line-buffer no-line-buffer abort-on-failure no-abort-on-failure sstartup no-sstartup "
            "no-vni single-node-vni v verbose",
        }
    )
    variables = {  # noqa: RUF012
        "PALS_NRANKS": "ranks",
        "PALS_HOSTFILE": "hostfile",
        "PALS_ENVLIST": "hides_environment",
        "PALS_RANKFILE": "fixed",
        "PALS_SOFT": "unsupported",
        "PALS_PROCINFO_FILE": "output",
        "PALS_LABEL": "label",
    }
    rank_variable = "PALS_RANKID"
    local_rank_variable = "PALS_LOCAL_RANKID"
    per_host_flag = "--ppn"
    no_copy_flag = "--no-transfer"

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.match(r"mpi(?:exec|run) version (\d\S*)", text)
        return match[1] if match else None


class _AprunGrammar(Grammar):
    """Names of several letters may have one dash, as in `-cc`, and so may `-n4`."""

    def read(self, words: Sequence[str]) -> tuple[list[Option], int]:
        letter, rest = words[0][1:2], words[0][2:]
        role, values = self._look_up(letter) or ("", 0)
        if values and rest and self._look_up(words[0][1:].partition("=")[0]) is None:
            return [Option((words[0],), role, (rest,))], 1
        return super().read(words)


class Aprun(CrayLauncher):
    name, title = "aprun", "aprun"
    commands = ("aprun",)
    asks_version = False
    grammar = _AprunGrammar(
        {
            "ranks": "n= pes=",
            "directory": "wdir=",
            "per_host": "N= pes-per-node=",
            "export": "e= environment-override=",
            "unsupported": "R= relaunch=",
            "output": "procinfo-file=",
            "no_copy": "b bypass-app-transfer",
            "info": "h help version",
            "": "a= architecture= B batch-args C reconnect cc= cpu-binding= cp= cpu-binding-file= "
            "d= cpus-per-pe= D= debug= E= exclude-node-list= exclude-node-list-file= F= "
            "access-mode= j= cpus-per-cu= L= node-list= l= node-list-file= m= memory-per-pe= "
            "mpmd-env= p= protection-domain= p-governor= p-state= q quiet silent r= "
            "specialized-cpus= S= pes-per-numa-node= sl= sn= ss strict-memory-containment t= T "
            "sync-output z zone-sort Z= zone-sort-secs= pmi= abort-on-failure "
            "no-abort-on-failure sstartup no-sstartup",
        }
    )
    variables = {"APRUN_PROCINFO_FILE": "output", "APRUN_LABEL": "label"}  # noqa: RUF012
    rank_variable = "ALPS_APP_PE"
    per_host_flag = "-N"
    no_copy_flag = "-b"


def _with_full_path(section: Section, program: Program) -> Section:
    first, *arguments = section.program
    if (found := program.path) is None:
        return section
    # The working directory has to exist on every node, so if it is there too, the folder is shared.
    if _looks_local(found) and not _looks_local("."):
        problem = f"{first} may exist only on this host, and would not be copied"
        raise NotPlaced("files-on-hosts", problem)
    return replace(section, program=(first if "/" in first else found, *arguments))


def _looks_local(path: str) -> bool:
    return f"{os.path.realpath(path)}/".startswith(_LOCAL_FOLDERS)
