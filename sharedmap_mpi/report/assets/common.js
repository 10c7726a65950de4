// What the other scripts share. The page joins all of them into one module, this one first.

/** Undoes `pack` of payload.py. */
async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

/** Undoes `differences` of payload.py. */
function runningSum(steps) {
  let sum = 0;
  return Int32Array.from(steps, (step) => (sum += step));
}

/** Undoes `volume_codes` of payload.py. */
function volumeOf(code) {
  const exponent = Math.floor(code / 900);
  return Number(`${code - 900 * exponent + 100}e${exponent - 2}`);
}

function formatNumber(value) {
  const notation = value < 1e-3 || value >= 1e15 ? "scientific" : "standard";
  return value.toLocaleString("en", { maximumSignificantDigits: 3, notation });
}

function formatVolume(value, unit) {
  if (unit !== "bytes") return formatNumber(value);
  const units = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
  const power = clamp(Math.floor(Math.log10(value) / 3), 0, units.length - 1);
  return `${formatNumber(value / 1000 ** power)} ${units[power]}`;
}

function counted(count, name) {
  return `${count.toLocaleString("en")} ${name}${count === 1 ? "" : "s"}`;
}

function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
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
  const names = ["card", "well", "line", "ink", "muted", "seat"];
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
