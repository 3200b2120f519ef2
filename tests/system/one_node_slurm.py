"""A real Slurm of one node, whose configuration and state are in a sandbox's folder."""

import os
import re

_CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its old credential to expire, which takes two minutes by default.
AuthInfo=socket={state}/munge.socket,cred_expire=10
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/node
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=2,batch_sched_delay=0
MessageTimeout=60
MinJobAge=3600
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2 RealMemory=8192
PartitionName=main Nodes=localhost Default=YES
"""


class Slurm:
    def __init__(self, box):
        self.box = box
        state = box.folder / "slurm"
        state.mkdir()
        (state / "slurm.conf").write_text(_CONFIGURATION.format(state=state))
        # Version 2 would ask the machine's systemd for a scope, though no plugin here uses cgroups.
        (state / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (state / "munge.key").touch(mode=0o600)
        (state / "munge.key").write_bytes(os.urandom(128))
        box.environment["SLURM_CONF"] = str(state / "slurm.conf")

        files = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed")]
        # --force accepts a socket in a folder that other users cannot enter.
        box.start("munged", "munged", "--foreground", "--force", f"--socket={state}/munge.socket", *files)
        box.wait_for((state / "munge.socket").exists, 60)
        box.start("slurmctld", "slurmctld", "-D")
        box.start("slurmd", "slurmd", "-D")
        box.wait_for(lambda: box.run("sinfo", "-h", "-o", "%t", check=False).stdout.strip() == "idle", 90)

    def submit(self, *arguments):
        return self.box.run("sbatch", "--parsable", *arguments).stdout.strip()

    def jobs(self):
        """What `scontrol show job` says, by job id."""
        lines = self.box.run("scontrol", "--oneliner", "show", "job").stdout.splitlines()
        jobs = [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]
        return {job["JobId"]: job for job in jobs if job}

    def wait_until_empty(self):
        self.box.wait_for(lambda: not self.box.run("squeue", "--noheader").stdout, 400)
        return self.jobs()
