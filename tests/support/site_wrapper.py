"""Stands before one of SLURM's real commands, and gives it the bad habits of some site. See `slurm.Site`.

python site_wrapper.py FOLDER REAL_COMMAND ARGUMENT...
"""

import json
import os
import re
import subprocess
import sys
import time


def minutes_asked(script):
    hours, minutes, _ = re.findall(r"#SBATCH --time=(\d+):(\d+):(\d+)", script)[-1]
    return 60 * int(hours) + int(minutes)


def sbatch(habits, real, arguments, cluster):
    if habits.get("login_only") and os.environ.get("ON_COMPUTE_NODE"):
        sys.exit("sbatch: error: Batch job submission failed: Access/permission denied")
    if arguments[-1].startswith("-"):
        script = sys.stdin.read()
    else:
        with open(arguments.pop()) as file:
            script = file.read()
    cluster = cluster or "".join(re.findall(r"#SBATCH --clusters=(\w+)", script))
    script = re.sub(r"#SBATCH --clusters=.*\n", "", script)
    # Both keep a job in the queue for good.
    is_too_long = minutes_asked(script) > habits.get("qos_minutes", float("inf"))
    if is_too_long or (habits.get("full_queue") and "-worker\n" in script):
        arguments.append("--hold")
    done = subprocess.run([real, *arguments], input=script, text=True, stdout=subprocess.PIPE)
    answer = done.stdout.strip() + (f";{cluster}" if cluster and done.stdout else "")
    print(habits.get("banner", "{}").format(answer))
    return done.returncode


def squeue(habits, real, arguments, cluster):
    if os.environ.get("ON_COMPUTE_NODE"):
        time.sleep(habits.get("squeue_seconds", 0))
    done = subprocess.run([real, *arguments], text=True, stdout=subprocess.PIPE)
    lines = re.sub(
        r"JobHeld\w+", "QOSMaxWallDurationPerJobLimit" if "qos_minutes" in habits else "Priority", done.stdout
    )
    if habits.get("invalid_time"):
        lines = re.sub(r"\|RUNNING\|[\d:]+\|", "|RUNNING|INVALID|", lines)
    print(f"CLUSTER: {cluster}\n" * bool(cluster) + lines, end="")
    return done.returncode


def main(folder, real, *given):
    name = os.path.basename(real)
    with open(os.path.join(folder, "habits.json")) as file:
        habits = json.load(file)
    call = {"time": time.time(), "in_job": "ON_COMPUTE_NODE" in os.environ, "command": [name, *given]}
    with open(os.path.join(folder, "calls.jsonl"), "a") as file:
        print(json.dumps(call), file=file)
    # Several clusters need an accounting database, so the one that there is plays the remote one.
    cluster = "".join(word.partition("=")[2] for word in given if word.startswith("--clusters="))
    arguments = [word for word in given if not word.startswith("--clusters=")]
    if name == "sbatch":
        return sbatch(habits, real, arguments, cluster)
    if cluster != habits.get("cluster", ""):
        return 0  # The local cluster knows nothing of the run.
    if name == "squeue":
        return squeue(habits, real, arguments, cluster)
    if name == "scancel" and habits.get("login_only") and call["in_job"]:
        sys.exit("scancel: error: Access/permission denied")
    return subprocess.run([real, *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
