// The traffic matrices, from the data of matrix_picture.py.

function showMatrices({ matrices, tiers, unit }) {
  // Both pictures share one scale, so that equal colour means equal traffic.
  const codes = matrices.flatMap((matrix) => matrix.volumes);
  const greatest = volumeOf(codes.reduce((a, b) => Math.max(a, b)));
  document.querySelectorAll("#matrix figure").forEach((figure, order) => {
    new MatrixView(figure, matrices[order], { tiers, unit, greatest });
  });
  document.querySelectorAll("#matrix .box").forEach((box, depth, boxes) => {
    const { width, opacity } = borderStyle(depth, boxes.length);
    Object.assign(box.style, { borderWidth: `${width}px`, opacity });
  });
}

function borderStyle(depth, depths) {
  const height = depth / Math.max(depths - 1, 2);
  return { width: 1 + height, opacity: 0.3 + 0.4 * height };
}

class MatrixView {
  #picture = document.createElement("canvas");
  #cursor = null;

  constructor(figure, matrix, style) {
    Object.assign(this, { matrix, style });
    this.canvas = figure.querySelector("canvas");
    this.caption = figure.querySelector("figcaption");
    this.squares = runningSum(matrix.squareSteps);
    this.side = matrix.rows.length;

    keepDrawn(figure, () => this.#draw());
    this.canvas.addEventListener("pointermove", (event) => this.#point(event));
    this.canvas.addEventListener("pointerdown", (event) => this.#point(event));
    this.canvas.addEventListener("pointerleave", () => this.#showCursor(null));
    this.canvas.addEventListener("blur", () => this.#showCursor(null));
    onArrowKey(this.canvas, (across, down) => {
      const { column, row } = this.#cursor ?? { column: -across, row: -down };
      this.#describe(column + across, row + down);
    });
  }

  #draw() {
    const { matrix, side, style } = this;
    this.width = this.canvas.clientWidth;
    this.colours = palette(style.tiers);
    this.pitch = (this.width * matrix.step) / matrix.ranks;
    const context = freshContext(this.#picture, this.width, this.width);
    const snap = (index) => Math.round(index * this.pitch * devicePixelRatio) / devicePixelRatio;
    const sparse = this.squares.length < side ** 2 / 8;
    const spill = sparse && this.pitch < 2.5 ? 1 : 0; // lone squares this small would be missed
    this.squares.forEach((square, i) => {
      const [column, row] = [square % side, Math.floor(square / side)];
      const [x, y] = [snap(column), snap(row)];
      context.globalAlpha = opacityOf(volumeOf(matrix.volumes[i]) / style.greatest);
      context.fillStyle = this.colours.tiers[matrix.tiers[i]];
      context.fillRect(x, y, snap(column + 1) - x + spill, snap(row + 1) - y + spill);
    });
    this.#drawBorders(context);
    this.#showCursor(this.#cursor);
  }

  #drawBorders(context) {
    const { borders, ranks } = this.matrix;
    context.strokeStyle = this.colours.ink;
    borders.forEach((starts, depth) => {
      const { width, opacity } = borderStyle(depth, borders.length);
      Object.assign(context, { lineWidth: width, globalAlpha: opacity });
      const edges = [...starts, ranks].map((rank) => (rank * this.width) / ranks);
      starts.forEach((_, i) => {
        const size = edges[i + 1] - edges[i];
        context.strokeRect(edges[i], edges[i], size, size);
      });
    });
  }

  #point({ offsetX, offsetY }) {
    this.#describe(Math.floor(offsetX / this.pitch), Math.floor(offsetY / this.pitch));
  }

  #describe(...place) {
    const { matrix, style } = this;
    const [column, row] = place.map((index) => clamp(index, 0, this.side - 1));
    const i = this.squares.indexOf(row * this.side + column);
    let traffic = "no traffic";
    if (i >= 0) {
      const volume = formatVolume(volumeOf(matrix.volumes[i]), style.unit);
      const tier = `${matrix.step > 1 ? "mostly " : ""}${style.tiers[matrix.tiers[i]].label}`;
      traffic = `${volume}, ${tier}`;
    }
    this.caption.textContent = `From ${matrix.rows[row]} to ${matrix.rows[column]}: ${traffic}.`;
    this.#showCursor({ column, row });
  }

  #showCursor(cursor) {
    const { pitch, width } = this;
    this.#cursor = cursor;
    const context = freshContext(this.canvas, width, width);
    context.drawImage(this.#picture, 0, 0, width, width);
    if (!cursor) return;
    Object.assign(context, { fillStyle: this.colours.ink, globalAlpha: 0.15 });
    context.fillRect(cursor.column * pitch, 0, pitch, width);
    context.fillRect(0, cursor.row * pitch, width, pitch);
  }
}
