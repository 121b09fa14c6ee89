"""The units in systemd/, as the service table implies them.

After a change to the table, rewrite them with `python -m lampyrid.tools.deploy.units`.
"""

from pathlib import Path

import lampyrid.systemd
from lampyrid.runtime.config.drone import INSTALLED
from lampyrid.services.table import SERVICES, Priority, ServiceEntry

FOLDER = Path(lampyrid.systemd.__file__).parent
TARGET = "lampyrid.target"
USER = "lampyrid"
PROGRAM = "/opt/lampyrid/bin/lampyrid"
"""Stands for the command until `lampyrid install` knows where it is."""

_GROUPS = {"serial": "dialout", "video": "video", "led": "gpio"}
# A solver is silent for as long as it solves.
_WATCHDOG_S = {Priority.CONTROL: 3, Priority.NORMAL: 5, Priority.SOLVER: 20}
_DISK_STALL_S = 30  # A restart would lose what has queued up meanwhile.
_HEADER = "# Written from the service table. Change it with `systemctl edit`, not here."


def unit_name(service: str) -> str:
    return f"lampyrid-{service}.service"


def render_units() -> dict[str, str]:
    """The text of each unit, by its name."""
    units = {unit_name(entry.name): _service(entry) for entry in SERVICES}
    target = [
        "[Unit]",
        "Description=Lampyrid's onboard services",
        *(f"Wants={name}" for name in units),
        "",
        "[Install]",
        "WantedBy=multi-user.target",
    ]
    units[TARGET] = target
    return {name: "\n".join([_HEADER, *lines, ""]) for name, lines in units.items()}


def _service(entry: ServiceEntry) -> list[str]:
    lines = [
        "[Unit]",
        f"Description=Lampyrid {entry.name}: {entry.summary[0].lower()}{entry.summary[1:]}",
        f"PartOf={TARGET}",
        "StartLimitIntervalSec=0",
        "",
        "[Service]",
        "Type=notify",
        f"ExecStart={PROGRAM} run {entry.name} --config {INSTALLED}",
        f"User={USER}",
        "Restart=always",
        "RestartSec=200ms",
        f"WatchdogSec={_DISK_STALL_S if entry.waits_for_disk else _WATCHDOG_S[entry.priority]}",
        f"Nice={entry.priority}",
        # Nice levels count only within a control group. The kernel's scale is 1.25 to a level.
        f"CPUWeight={round(100 * 1.25**-entry.priority)}",
    ]
    if entry.priority is Priority.CONTROL:
        lines.append("OOMScoreAdjust=-500")
    if entry.compiles:
        lines += [
            "TimeoutStartSec=30min",
            f"CacheDirectory=lampyrid/{entry.name}",
            f"Environment=NUMBA_CACHE_DIR=%C/lampyrid/{entry.name}",
        ]
    if entry.devices:
        # No DeviceAllow: it would miss a device whose driver loads after the service has started.
        lines.append(f"SupplementaryGroups={' '.join(_GROUPS[kind] for kind in entry.devices)}")
    else:
        lines += ["PrivateDevices=yes", "ProtectClock=yes"]
    if "led" not in entry.devices:
        lines.append("ProtectKernelTunables=yes")
    return lines


if __name__ == "__main__":
    for stale in FOLDER.glob("*.service"):
        stale.unlink()
    for unit, text in render_units().items():
        (FOLDER / unit).write_text(text)
