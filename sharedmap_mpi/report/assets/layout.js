// Fits a tree of any shape into a given width: each group's children flow in rows, like words.

const LABEL_HEIGHT = 15;

/** Of the layouts at most `height` high, the one that wastes least room; else the smallest. */
function fitLayout(job, width, height) {
  const largest = clamp(Math.floor(Math.sqrt((width * height) / job.size)), 2, 36);
  const density = (layout) => layout.pitch ** 2 / layout.height;
  let best = new Layout(job, Math.max(Math.floor(largest / 4), 2), width);
  for (let pitch = best.pitch + 1; pitch <= largest; pitch++) {
    const layout = new Layout(job, pitch, width);
    if (layout.height <= height && density(layout) > density(best)) best = layout;
  }
  return best.settle();
}

class Layout {
  constructor(job, pitch, width) {
    Object.assign(this, { job, pitch });
    this.nodeDepth = job.levels.findIndex((level) => level.names);
    this.root = this.#measure(job.levels.length - 1, 0, width);
    this.height = this.root.height;
  }

  /** Works out `frames`, the boxes to draw from the outside in, and `x` and `y` of each square. */
  settle() {
    this.frames = [];
    this.x = new Float32Array(this.job.size);
    this.y = new Float32Array(this.job.size);
    this.#settle(this.root, 0, 0);
    return this;
  }

  #settle(box, left, top) {
    box.x += left;
    box.y += top;
    if (box.framed && box.width > 8) this.frames.push(box); // a smaller one would only blur
    const [x, y] = [box.x + box.padding, box.y + box.padding + box.labelHeight];
    box.children?.forEach((child) => this.#settle(child, x, y));
    for (let i = 0; box.columns && i < box.end - box.start; i++) {
      this.x[box.start + i] = x + (i % box.columns) * this.pitch;
      this.y[box.start + i] = y + Math.floor(i / box.columns) * this.pitch;
    }
  }

  #measure(depth, group, room) {
    const { starts, names } = this.job.levels[depth];
    const isNode = depth === this.nodeDepth;
    const framed = isNode || (depth > this.nodeDepth && names.length > 1);
    const labelled = framed && names.length <= clamp(this.job.size / 32, 24, 128);
    // Deep trees run out of width; their inner frames then go without padding.
    const padding = framed && room > 80 ? this.#spacing(depth) : 0;
    const labelHeight = labelled ? LABEL_HEIGHT : 0;
    const [start, end] = [starts[group], starts[group + 1]];
    const inner = room - 2 * padding;
    const content = depth
      ? this.#flow(depth - 1, start, end, inner)
      : this.#grid(end - start, inner);
    const label = labelled ? names[group] : "";
    const labelWidth = Math.min(6.5 * label.length, 78, inner);
    return {
      ...content,
      ...{ x: 0, y: 0, start, end, isNode, framed, padding, label, labelHeight },
      width: Math.max(content.width, labelWidth) + 2 * padding,
      height: content.height + 2 * padding + labelHeight,
    };
  }

  #spacing(depth) {
    if (depth < this.nodeDepth) return clamp(Math.round(this.pitch / 4), 0, 6) - (this.pitch < 3);
    if (depth === this.nodeDepth) return clamp(Math.round(this.pitch / 3), 1, 6);
    const frames = this.job.levels.length - this.nodeDepth;
    return clamp(Math.min(this.pitch, Math.floor(32 / frames)), 3, 8);
  }

  #flow(depth, start, end, room) {
    const { groupAt } = this.job.levels[depth];
    const gap = this.#spacing(depth);
    const children = [];
    let [x, y, width, height] = [0, 0, 0, 0];
    for (let group = groupAt[start]; group <= groupAt[end - 1]; group++) {
      const child = this.#measure(depth, group, room);
      if (x && x + child.width > room) [x, y] = [0, height + gap];
      children.push(Object.assign(child, { x, y }));
      width = Math.max(width, x + child.width);
      height = Math.max(height, y + child.height);
      x += child.width + gap;
    }
    // A group with a row to itself looks tidier at the full width.
    children.forEach((child, i) => {
      if (depth > this.nodeDepth && !child.x && !children[i + 1]?.x) child.width = width;
    });
    return { children, width, height };
  }

  /** A block of squares: near square, and with full rows if the count allows. */
  #grid(count, room) {
    const least = Math.ceil(Math.sqrt(count));
    let columns = least;
    while (count % columns && columns < 2 * least) columns++;
    if (count % columns) columns = least;
    if (count === this.job.size) columns = count;
    columns = clamp(Math.floor(room / this.pitch), 1, columns);
    return {
      columns,
      width: columns * this.pitch,
      height: Math.ceil(count / columns) * this.pitch,
    };
  }

  /** The position that `wanted` accepts whose square is nearest to a point, or -1. */
  nearest(x, y, wanted) {
    let [best, least] = [-1, Infinity];
    for (let position = 0; position < this.job.size; position++) {
      const [across, down] = [this.x[position] - x, this.y[position] - y];
      const distance = across * across + down * down;
      if (distance < least && wanted(position, across, down)) [best, least] = [position, distance];
    }
    return best;
  }
}
