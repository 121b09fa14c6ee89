// The map: a grid, the ground that has been seen, and obstacles as columns of cells.

const BAND_CELLS = 3; // A column is drawn in bands of this height, each in its own shade.
const TALLEST_M = 6;
const LOW = [36, 86, 100];
const HIGH = [134, 208, 180];
const GRID_LINES = 14;

/** Adds a closed shape to the pen's path, unless some of it is behind the camera. */
export function outline(pen, corners) {
  if (corners.includes(null)) return;
  pen.moveTo(corners[0][0], corners[0][1]);
  for (let n = 1; n < corners.length; n++) pen.lineTo(corners[n][0], corners[n][1]);
}

function shades(heightM) {
  const share = Math.min(Math.max(heightM / TALLEST_M, 0), 1);
  const base = LOW.map((low, n) => low + share * (HIGH[n] - low));
  return [0.62, 0.85, 1.12].map((light) => `rgb(${base.map((v) => Math.round(v * light))})`);
}

export class Terrain {
  tiles = new Map();

  update({ cell_m: cell, tiles }) {
    const low = (index) => (index - 0.5) * cell;
    for (const tile of tiles) {
      const floor = tile.floor.map(([x, first, last]) => [low(x), low(x + 1), low(first), low(last + 1)]);
      const boxes = [];
      for (const [x, y, lowest, highest] of tile.columns) {
        for (let bottom = lowest; bottom <= highest; ) {
          const top = Math.min((Math.floor(bottom / BAND_CELLS) + 1) * BAND_CELLS, highest + 1);
          boxes.push({
            x: [low(x), low(x + 1)],
            y: [low(y), low(y + 1)],
            // The cells just above the ground count as ground, so what stands on it is let down.
            z: [bottom === 2 ? 0 : low(bottom), low(top)],
            capped: top > highest,
            shades: shades(Math.floor(bottom / BAND_CELLS) * BAND_CELLS * cell),
          });
          bottom = top;
        }
      }
      this.tiles.set(String(tile.index), { floor, boxes });
    }
  }

  /** Returns the grid's spacing in metres. */
  drawGround(pen, camera) {
    pen.fillStyle = "#14272e";
    pen.beginPath();
    for (const { floor } of this.tiles.values()) {
      for (const [x0, x1, y0, y1] of floor) {
        outline(pen, [[x0, y0], [x1, y0], [x1, y1], [x0, y1]].map(([x, y]) => camera.project(x, y, 0)));
      }
    }
    pen.fill();
    return drawGrid(pen, camera);
  }

  /** From the farthest to the nearest. Each of `among` has a place `at`, and is drawn in its turn. */
  drawObstacles(pen, camera, among) {
    const [eyeX, eyeY, eyeZ] = camera.eye;
    const seen = among.map(({ at, draw }) => ({ draw, range: Math.hypot(at[0] - eyeX, at[1] - eyeY) }));
    for (const { boxes } of this.tiles.values()) {
      for (const box of boxes) {
        const at = camera.project(box.x[0], box.y[0], box.z[0]);
        const inView = at && [0, 1].every((n) => Math.abs(at[n] - camera.middle[n]) < camera.middle[n] + 2 * at[2]);
        if (!inView) continue;
        box.range = Math.hypot(box.x[0] - eyeX, box.y[0] - eyeY) + 0.001 * Math.abs(box.z[0] - eyeZ);
        seen.push(box);
      }
    }
    const face = (shade, corners) => {
      pen.fillStyle = shade;
      pen.beginPath();
      outline(pen, corners.map((corner) => camera.project(...corner)));
      pen.fill();
    };
    for (const { x, y, z, capped, shades, draw } of seen.sort((a, b) => b.range - a.range)) {
      if (draw) {
        draw();
        continue;
      }
      const [nearX, nearY] = [x[Number(eyeX > x[1])], y[Number(eyeY > y[1])]];
      // Each band reaches a little into the one beneath, or a hairline would show between them.
      const [bottom, top] = [z[0] - 0.03, z[1]];
      face(shades[0], [[nearX, y[0], bottom], [nearX, y[1], bottom], [nearX, y[1], top], [nearX, y[0], top]]);
      face(shades[1], [[x[0], nearY, bottom], [x[1], nearY, bottom], [x[1], nearY, top], [x[0], nearY, top]]);
      if (capped && eyeZ > top) {
        face(shades[2], [[x[0], y[0], top], [x[1], y[0], top], [x[1], y[1], top], [x[0], y[1], top]]);
      }
    }
  }
}

function drawGrid(pen, camera) {
  const step = [1, 2, 5, 10, 20, 50].find((size) => size * GRID_LINES > 0.8 * camera.distance) ?? 50;
  const [midX, midY] = camera.target.map((value) => Math.round(value / step));
  pen.lineWidth = 1;
  pen.strokeStyle = "#6f94a6";
  for (let i = midX - GRID_LINES; i <= midX + GRID_LINES; i++) {
    for (let j = midY - GRID_LINES; j <= midY + GRID_LINES; j++) {
      const away = Math.hypot(i - camera.target[0] / step, j - camera.target[1] / step) / GRID_LINES;
      if (away >= 1) continue;
      pen.globalAlpha = 0.24 * (1 - away * away);
      pen.beginPath();
      outline(pen, [[i + 1, j], [i, j], [i, j + 1]].map(([x, y]) => camera.project(x * step, y * step, 0)));
      pen.stroke();
    }
  }
  pen.globalAlpha = 1;
  return step;
}
