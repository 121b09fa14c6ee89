// The operator's commands. Hold, Stop and Land are never disabled, and take one click.

import { element, notice } from "./panels.js";

const CONFIRM_MS = 4000;
const DOUBLE_CLICK_MS = 400;
const NAMES = { takeoff: "Take off", goto: "Go to", hold: "Hold", stop: "Stop", land: "Land" };

/** Throws if a line is not three numbers. */
function parseRoute(text) {
  return text.split("\n").flatMap((line, n) => {
    if (!line.trim()) return [];
    const numbers = line.replaceAll("−", "-").split(/[\s,;]+/).filter(Boolean).map(Number);
    if (numbers.length !== 3 || !numbers.every(Number.isFinite)) {
      throw new Error(`Line ${n + 1} is not three numbers, x y z, with decimal points.`);
    }
    return [numbers];
  });
}

export class Controls {
  #complaint = "";
  #armedAt = null;
  #disarming;
  #heightM = 2;

  /** `send` posts a command, and `onDraft` is given the waypoints as they are entered. */
  constructor(send, onDraft) {
    this.send = send;
    this.onDraft = onDraft;
    element("hold").addEventListener("click", () => this.#give("hold"));
    element("stop").addEventListener("click", () => this.#give("stop"));
    element("land").addEventListener("click", () => this.#give("land"));
    element("takeoff").addEventListener("click", () => this.#takeOff());
    element("waypoints").addEventListener("input", () => onDraft(this.#draft()));
    element("route").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#give("goto");
    });
  }

  /** A place on the ground, at the height of the last waypoint or else of the swarm. */
  pick([x, y], adding) {
    const field = element("waypoints");
    const line = [x, y, this.#draft().at(-1)?.[2] ?? this.#heightM].map((v) => v.toFixed(1)).join(" ");
    field.value = adding ? `${field.value.trim()}\n${line}`.trim() : line;
    this.onDraft(this.#draft());
  }

  show(swarm, command, stale) {
    const flying = swarm && !["on the ground", "landing"].includes(swarm.phase);
    const released = flying && swarm.drones.some(({ phase }) => phase === "released");
    this.#heightM = (flying && swarm.drones.find(({ position_m }) => position_m)?.position_m[2]) || 2;
    element("takeoff").disabled = stale || !(swarm.ready || released);
    element("goto").disabled = stale || !flying;
    if (this.#complaint) {
      notice(element("outcome"), this.#complaint, "bad");
    } else if (command) {
      const { verb, news, failure, over } = command;
      const lines = [...news, failure || (over ? "" : `${NAMES[verb]}: waiting…`)];
      notice(element("outcome"), lines.filter(Boolean).join("\n"), failure ? "bad" : over ? "good" : "warn");
    }
  }

  #draft() {
    try {
      return parseRoute(element("waypoints").value);
    } catch {
      return [];
    }
  }

  /** The first click only asks, and a double click is not an answer. */
  #takeOff() {
    if (this.#armedAt === null) {
      this.#arm(true);
    } else if (performance.now() - this.#armedAt > DOUBLE_CLICK_MS) {
      this.#give("takeoff");
    }
  }

  #arm(armed) {
    clearTimeout(this.#disarming);
    this.#armedAt = armed ? performance.now() : null;
    if (armed) this.#disarming = setTimeout(() => this.#arm(false), CONFIRM_MS);
    element("takeoff").textContent = armed ? "Confirm" : NAMES.takeoff;
    element("takeoff").classList.toggle("armed", armed);
  }

  async #give(verb) {
    this.#arm(false);
    try {
      const waypoints = verb === "goto" ? parseRoute(element("waypoints").value) : [];
      await this.send({ verb, waypoints });
      this.#complaint = "";
      if (verb === "goto") this.onDraft([]);
    } catch (error) {
      this.#complaint = `${NAMES[verb]}: ${error.message}`;
      notice(element("outcome"), this.#complaint, "bad");
    }
  }
}
