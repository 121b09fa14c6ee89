"""A throwaway network namespace whose kernel drops IP packets."""

import shutil
import subprocess

from lampyrid.tools.sim.channel import ACCESS_S, FRAME_HEADER_BYTES, LONGEST_QUEUE_S

_TOOLS = ("unshare", "ip", "tc", "ethtool", "nft")
_ISOLATED = ("unshare", "--user", "--map-root-user", "--net")
_ETHERNET_HEADER_BYTES = 14  # The kernel counts these on loopback, in the place of 802.11's.


def lossy_interface(device: str, loss: float, matching: str = "") -> str:
    """A shell script. With an MTU of 1500 and no offloads, TCP too is lost a packet at a time.

    Only IP packets `matching` an nftables expression are struck.
    """
    sometimes = f"numgen random mod 1000 < {round(1000 * loss)}" if loss < 1 else ""
    return (
        f"ip link set {device} up mtu 1500"
        f" && ethtool -K {device} tso off gso off gro off >/dev/null"
        " && nft add table ip radio && nft flush table ip radio"
        " && nft 'add chain ip radio arriving { type filter hook input priority 0; }'"
        f" && nft 'add rule ip radio arriving {matching} {sometimes} drop'"
    )


def launcher(loss: float, bandwidth_bit_s: float | None = None, matching: str = "") -> list[str]:
    """Put before a command, this runs it with such a loopback as its only network."""
    script = lossy_interface("lo", loss, matching)
    if bandwidth_bit_s:
        overhead = FRAME_HEADER_BYTES - _ETHERNET_HEADER_BYTES + ACCESS_S * bandwidth_bit_s / 8
        script += (
            f" && tc qdisc add dev lo root tbf rate {bandwidth_bit_s:.0f}bit"
            f" overhead {overhead:.0f} burst {1600 + overhead:.0f} latency {LONGEST_QUEUE_S:g}s"
        )
    return [*_ISOLATED, "sh", "-c", f'{script} && exec "$@"', "sh"]


def obstacle() -> str:
    """Why no such namespace can be made here; empty if one can."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"{', '.join(missing)} not found. Install iproute2, ethtool and nftables"
    trial = subprocess.run([*launcher(0.1), "true"], capture_output=True, text=True)
    return trial.stderr.strip() or "a command failed" if trial.returncode else ""
