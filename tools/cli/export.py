"""`lampyrid export`."""

from lampyrid.tools.cli.log_options import FlightNumber, Logs, read_flight
from lampyrid.tools.cli.options import OutFolder, make_folder
from lampyrid.tools.ownership import claim
from lampyrid.tools.terminal import terminal

POSES, SCENE = "poses", "foxglove.mcap"


def export(logs: Logs, out: OutFolder, flight: FlightNumber = None) -> None:
    """Turn flight logs into a recording folder, TUM files and an MCAP file for Foxglove."""
    from lampyrid.formats.recordings import BEARINGS, ODOMETRY, write_recording
    from lampyrid.formats.tum import write_tum
    from lampyrid.tools.analysis.logs.foxglove import write_foxglove
    from lampyrid.tools.analysis.logs.measurements import read_measurements
    from lampyrid.tools.analysis.logs.placements import Placements

    log = read_flight(logs, flight)

    def files_of(part: str) -> tuple[str, ...]:
        own = f"{ODOMETRY}/{part}.tum", f"{POSES}/{part}.tum"
        return (BEARINGS, SCENE) if part == "swarm" else own

    with terminal.status("Exporting"):
        measurements = read_measurements(log)
        placements = Placements(log, measurements)
        make_folder(out)
        claim(out, "export", ("swarm", *measurements.odometry), files_of)
        write_foxglove(out / SCENE, log, placements, measurements.bearings)
        write_recording(out, measurements.recording())
        for drone, track in (poses := placements.as_flown()).items():
            make_folder(out / POSES)
            write_tum(out / POSES / f"{drone}.tum", *track)
    drones = ", ".join(map(str, measurements.odometry))
    terminal.print(f"{out}: a recording of drones {drones}, in {ODOMETRY}/ and {BEARINGS}.")
    if poses:
        terminal.print(f"{out / POSES}: the poses in the common frame, as estimated in flight.")
    else:
        terminal.print("No poses in the common frame: the logs hold no usable estimate.")
    terminal.print(f"{out / SCENE}: for Foxglove.")
