// Colours and canvas set-up that the scene, the charts and the panels share.

const HUES = ["#5cc8ff", "#ff8fc7", "#ffb057", "#b79cff", "#6ee7c8", "#f5e08a", "#ff8a7a", "#9bd46a"];

export const GLOW = "#d9f25a";
export const QUIET = "#93a7b3";
export const NIGHT = "#0a1116";
export const STATUS_COLOURS = {
  certified: "#5fd68f",
  tracked: "#5cc8ff",
  uncertified: "#ffc24d",
  refused: "#ff7068",
};

export function hueOf(drone) {
  return HUES[(drone - 1) % HUES.length];
}

/** Clears the canvas, and returns a context that draws in CSS pixels at the screen's sharpness. */
export function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) {
    [canvas.width, canvas.height] = [across, down];
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = pen.lineCap = "round";
  return { pen, width, height };
}
