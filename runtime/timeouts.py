"""The periods and timeouts that depend on each other across services. All are in seconds.

Each group ends with its dependences, so that a change which breaks one fails on import. A time
that concerns one module alone stays in that module.
"""

# The election. docs/survival.md gives the argument that two leases never overlap.
HEARTBEAT_S = 0.1  # Between the host's heartbeats, and between a candidate's requests.
LEASE_S = 0.75  # From the sending of a heartbeat that a majority has acknowledged.
PROMISE_S = 0.8  # A voter that acknowledges a heartbeat helps elect nobody for this long.
CANDIDACY_JITTER_S = 0.3  # Spreads the candidates out in time, so that few votes are split.
ELECTION_ROUND_S = 1.5  # A round's question is repeated for this long, to outlast losses.
HOST_SERVICE_SILENCE_S = 3.0  # A link whose own host service is this quiet resigns.
SOLVER_SILENCE_S = 8.0  # A host whose estimator or planner is this quiet resigns.
ABSTAIN_S = 10.0  # After resigning, a drone does not stand for this long.

assert PROMISE_S > 1.01 * LEASE_S, "a lease must end first, however the clocks drift"
assert LEASE_S > 5 * HEARTBEAT_S, "a lease must outlast several lost heartbeats"
assert ELECTION_ROUND_S > LEASE_S, "any radio that can keep a host must be able to elect one"
assert ABSTAIN_S > PROMISE_S + 4 * ELECTION_ROUND_S, "the others need time to elect a successor"

# From link to link.
CLOCK_NOTE_PERIOD_S = 0.25  # Between clock notes to a peer. Longer between drones of a big fleet.
PEER_SILENCE_S = 2.0  # A peer that is this quiet is not heard. It grows with the notes' period.
CLOCK_SETTLING_S = 3.0  # After a handshake, the notes keep their shortest period for this long.
HANDSHAKE_GAP_S = 0.2  # Between attempts at a handshake.
HANDSHAKE_HASTE_S = 10.0  # After this long the peer is taken to be away, or to have no UDP.
SLOW_HANDSHAKE_GAP_S = 1.0  # Between the attempts from then on.
LINK_HEALTH_PERIOD_S = 1.0  # Between a link's summaries on its own bus.
MESSAGE_EXPIRY_S = 1.0  # A message that took longer to cross the air is dropped.
REPORT_EXPIRY_S = 5.0  # The same for measurements, which are of use even when late.
BULK_EXPIRY_S = 5.0  # The same for maps and recollections, which wait for room on the channel.
BULK_QUEUE_S = 0.04  # Bulk data may lengthen a round trip by this much.

assert PEER_SILENCE_S >= 8 * CLOCK_NOTE_PERIOD_S, "lost notes must not look like a lost peer"
assert MESSAGE_EXPIRY_S > LEASE_S, "a ballot that could still renew a lease must not expire"
assert CLOCK_SETTLING_S >= 10 * CLOCK_NOTE_PERIOD_S, "notes must cross both ways despite losses"
assert BULK_QUEUE_S < HEARTBEAT_S / 2, "bulk data must not cost a lease a heartbeat"

# What a drone tells the host.
REPORT_PERIOD_S = 0.1  # Between reports, and between a link's notices of who is host.
REPORT_HISTORY_S = 10.0  # The measurements from which a new host certifies its first estimate.
LOCAL_SERVICE_SILENCE_S = 1.0  # A flight or bearing service that is this quiet is reported.
PULSE_PERIOD_S = 1.0  # Between the signs of life of a service that is otherwise quiet.
PULSE_LIFE_S = 3.0  # A service with no sign of life for this long is reported as not running.
SCAN_LIFE_S = 3.0  # A map with no scan for this long is no longer flown on.
DRONE_SILENCE_S = 1.0  # The host leaves a drone that is this quiet out of the plans.

assert PULSE_LIFE_S > 2 * PULSE_PERIOD_S, "one late pulse must not look like a dead service"
assert DRONE_SILENCE_S >= 10 * REPORT_PERIOD_S, "lost reports must not look like a lost drone"
assert REPORT_HISTORY_S > REPORT_EXPIRY_S, "the history must cover every report still on its way"

# What the host tells the drones.
HOST_STEP_S = 0.1  # Between the host's steps.
ORDER_PERIOD_S = 0.2  # Between repeats of a standing order.
PATH_REPEAT_S = 0.07  # A path is not sent again sooner, since its answer may be on its way.
OFFER_GRACE_S = 0.2  # A path is still sent until this long after its start.
OFFER_ANSWER_S = 1.5  # A report from this long after a path's start settles whether it arrived.
SOLO_ORDER_SILENCE_S = 0.5  # A drone that has given itself no order for this long is not solo.

assert ORDER_PERIOD_S >= HOST_STEP_S, "orders are sent only in a step"
assert PATH_REPEAT_S < HOST_STEP_S, "an unanswered path must go again in every step"
assert OFFER_ANSWER_S > OFFER_GRACE_S + MESSAGE_EXPIRY_S, "no copy may still be on its way"
assert SOLO_ORDER_SILENCE_S > 2 * HOST_STEP_S, "one late step must not end a solo flight"
assert HOST_SERVICE_SILENCE_S > 10 * HOST_STEP_S, "a busy host must not be taken for a dead one"

# Stopping.
BRAKE_ORDER_S = 1.0  # Every drone is told to brake for this long, whatever it reports.
BRAKING_PATIENCE_S = 4.0  # The host waits so long for all to be at rest, and then plans without.
LAUNCH_ORDER_S = 5.0  # For so long after the operator's command, drones are told to take off.
TAKEOFF_TIMEOUT_S = 40.0  # A take-off that is not over by then has failed.

assert BRAKE_ORDER_S >= 5 * ORDER_PERIOD_S, "the order must get through despite losses"
assert BRAKING_PATIENCE_S > BRAKE_ORDER_S + DRONE_SILENCE_S, "each must have had time to answer"
assert TAKEOFF_TIMEOUT_S > LAUNCH_ORDER_S, "a drone may take off on the last order"

# The handover from one host to the next.
RECALL_GAP_S = 0.3  # Between a new host's questions to a voter that has not answered.
RECOLLECTION_GAP_S = 1.0  # A voter answers no more often, since its answer is long.
BRIEF_GAP_S = 0.15  # Between repeats of a briefing that a voter has not acknowledged.
VOTER_SILENCE_S = 2.0  # A voter that has not answered for this long is asked less often.
SILENT_VOTER_GAP_S = 1.0  # Between the questions to such a voter.
RECALL_PATIENCE_S = 1.5  # A voter that has forgotten its briefing counts only after this.
REBRIEF_S = 2.5  # Between briefings, since a voter that has restarted holds none until the next.
SETTLING_S = 2.0  # For every drone to be heard from, before a host concludes anything.

assert RECALL_PATIENCE_S >= 5 * RECALL_GAP_S, "voters that remember must get several chances"
assert RECALL_PATIENCE_S > RECOLLECTION_GAP_S > 3 * RECALL_GAP_S, "only a lost answer is repeated"
assert VOTER_SILENCE_S > RECALL_PATIENCE_S, "the questions must not slow while the host waits"
assert SETTLING_S > DRONE_SILENCE_S, "a drone must have had time to count as heard or silent"

# The host and its solvers.
ESTIMATE_PERIOD_S = 0.3  # Between requests for an estimate.
ESTIMATE_TIMEOUT_S = 2.0  # An unanswered request is followed by another after this.
PLACEMENT_LIFE_S = 2.0  # The swarm travels only on frames that were estimated this recently.
MAP_PLACEMENT_LIFE_S = 10.0  # The planner drops older frames: they may be of another flight.
MAP_CHANGE_PERIOD_S = 0.2  # Between a mapper's messages.
MAP_RECEIPT_SILENCE_S = 1.5  # With no receipt for this long, a mapper sends no blocks.
MAP_RESEND_S = 1.0  # Blocks that have left the link go again if no receipt shows them by then.

assert PLACEMENT_LIFE_S > 4 * ESTIMATE_PERIOD_S, "one slow estimate must not stop the swarm"
assert SOLVER_SILENCE_S > 2 * ESTIMATE_TIMEOUT_S, "one lost request must not change the host"
assert MAP_PLACEMENT_LIFE_S > PLACEMENT_LIFE_S, "a drone that may travel must have its map used"
assert MAP_RECEIPT_SILENCE_S > 5 * MAP_CHANGE_PERIOD_S, "lost receipts must not stop the map"
assert MAP_RESEND_S > LEASE_S, "a receipt must have time for any round trip that keeps a host"
assert SCAN_LIFE_S > MAP_RECEIPT_SILENCE_S, "a map must outlast a gap in the receipts"

# The ground station.
STATUS_PERIOD_S = 0.3  # Between the host's statuses, and between its lists of team-mates.
STATUS_LIFE_S = 1.5  # With no status for this long, the ground has lost contact.
TEAMMATES_LIFE_S = 1.0  # A mapper extrapolates a list of team-mates for this long.
SOLO_STATUS_PERIOD_S = 1.0  # Between each drone's own statuses.
SOLO_STATUS_LIFE_S = 3.5  # With none for this long, a drone that flies solo is out of contact.
SOLO_CALL_S = 2.5  # For a drone that flies solo to be heard from, and to answer.
GROUND_LINK_SILENCE_S = 1.0  # The ground's own link has stopped if it is this quiet.
FIRST_CONTACT_S = 3.0  # A ground link that is younger than this has not lost contact.

assert STATUS_LIFE_S >= 5 * STATUS_PERIOD_S, "lost statuses must not look like lost contact"
assert TEAMMATES_LIFE_S > 3 * STATUS_PERIOD_S, "two lost lists must not get team-mates mapped"
assert SOLO_STATUS_LIFE_S > 3 * SOLO_STATUS_PERIOD_S, "two lost statuses are not lost contact"
assert SOLO_CALL_S > 2 * SOLO_STATUS_PERIOD_S, "a solo drone must get two chances to be heard"
assert GROUND_LINK_SILENCE_S >= 10 * REPORT_PERIOD_S, "a busy link must not look like a dead one"
assert FIRST_CONTACT_S > STATUS_LIFE_S, "a new link must have had time to hear a status"
