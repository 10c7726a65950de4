// Helpers for the other scripts. The page joins all of them into one module, this one first.

/** Undoes `pack` of payload.py. */
async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

/** Undoes `differences` of payload.py. */
function runningSum(steps) {
  const sums = new Int32Array(steps);
  for (let i = 1; i < sums.length; i++) sums[i] += sums[i - 1];
  return sums;
}

/** Undoes `volume_codes` of payload.py. */
function volumeOf(code) {
  const exponent = Math.floor(code / 900);
  return ((code - 900 * exponent + 100) * 10 ** exponent) / 100;
}

/** As `format_volume` of summary.py. */
function formatVolume(value, unit) {
  const suffix = unit === "bytes" ? "B" : "";
  const power = value < (suffix ? 1e3 : 1e5) ? 0 : Math.floor(Math.log10(value) / 3 + 1e-9);
  const rounded = Number(value.toPrecision(3));
  if (power > 6 || value < 1e-4) return `${rounded.toExponential()} ${suffix}`.trim();
  const digits = (value / 1000 ** power).toLocaleString("en", { maximumSignificantDigits: 3 });
  return `${digits} ${["", ..."kMGTPE"][power]}${suffix}`.trim();
}

function counted(count, name) {
  return `${count.toLocaleString("en")} ${name}${count === 1 ? "" : "s"}`;
}

function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** The opacity for a share of the greatest volume: each factor of ten takes off a fifth. */
function opacityOf(share) {
  return Math.max(1 + Math.log10(share) / 5, 0.12);
}

/** Strings among `children` become text, never markup. */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** The style sheet's colours as they are now, light or dark. */
function palette(tiers) {
  const style = getComputedStyle(document.body);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const names = ["card", "well", "line", "ink", "muted", "slot"];
  return {
    ...Object.fromEntries(names.map((name) => [name, colour(name)])),
    tiers: tiers.map((tier) => colour(`heat-${tier.heat}`)),
    font: style.fontFamily,
  };
}

/** Clears a canvas and returns a context that draws sharply in CSS pixels. */
function freshContext(canvas, width, height) {
  const scale = Math.min(devicePixelRatio, Math.sqrt(16e6 / (width * height))); // phones' limit
  canvas.width = Math.round(width * scale);
  canvas.height = Math.round(height * scale);
  const context = canvas.getContext("2d");
  context.scale(scale, scale);
  return context;
}

/** Calls `draw` now, and again when the node's width or the colours change. */
function keepDrawn(node, draw) {
  let width = node.clientWidth;
  draw();
  new ResizeObserver(() => {
    if (width !== node.clientWidth) requestAnimationFrame(draw);
    width = node.clientWidth;
  }).observe(node);
  matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", draw);
}

function onArrowKey(node, move) {
  const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
  node.addEventListener("keydown", (event) => {
    if (!steps[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    move(...steps[event.key]);
  });
}
