// Draws the machine, and one rank's partners on top of it.

const LINKS_DRAWN = 26; // as many as a 3D stencil has; more would hide the machine

/** Black or white, whichever reads better on a colour of the form #rrggbb. */
function textColourOn(colour) {
  const [red, green, blue] = colour.match(/\w\w/g).map((digits) => parseInt(digits, 16));
  return 0.3 * red + 0.6 * green + 0.1 * blue > 115 ? "#000" : "#fff";
}

class MapView {
  #picture = document.createElement("canvas");

  constructor(canvas, job, tiers) {
    Object.assign(this, { canvas, job, tiers });
  }

  fit() {
    this.width = this.canvas.clientWidth;
    this.colours = palette(this.tiers);
    this.layout = fitLayout(this.job, this.width, this.job.size > 2000 ? 1200 : 820);
  }

  drawMachine(order) {
    const { layout, colours, job } = this;
    const context = freshContext(this.#picture, this.width, layout.height);
    context.font = `11px ${colours.font}`;
    layout.frames.forEach((frame) => this.#drawFrame(context, frame));
    context.fillStyle = colours.slot;
    job.lowestRankAt[order].forEach((rank, position) => {
      context.globalAlpha = rank < 0 ? 0.04 : 0.14 + (0.36 * rank) / job.ranks;
      this.#fillSquare(context, position);
    });
    job.lowestRankAt[order].forEach((rank, position) => {
      if (rank >= 0) this.#numberSquare(context, position, rank, colours.ink);
    });
  }

  drawChoice(rank, order) {
    const { layout, colours, job } = this;
    const context = freshContext(this.canvas, this.width, layout.height);
    context.drawImage(this.#picture, 0, 0, this.width, layout.height);
    const home = job.positions[order][rank];
    const partners = job.partnersOf(rank).map((partner, _, [busiest]) => ({
      ...partner,
      share: partner.volume / busiest.volume,
      position: job.positions[order][partner.rank],
      colour: colours.tiers[job.tierBetween(rank, partner.rank, order)],
    }));
    partners.slice(0, LINKS_DRAWN).forEach((partner) => this.#drawLink(context, home, partner));
    partners.reverse().forEach((partner) => this.#mark(context, partner));
    this.#mark(context, { position: home, rank, colour: colours.ink, share: 1 });
  }

  #drawFrame(context, frame) {
    const { colours } = this;
    context.beginPath();
    context.roundRect(
      frame.x + 0.5,
      frame.y + 0.5,
      frame.width - 1,
      frame.height - 1,
      frame.padding,
    );
    context.fillStyle = frame.isNode ? colours.card : colours.well;
    context.strokeStyle = colours.line;
    context.fill();
    context.stroke();
    if (!frame.label) return;
    const room = frame.width - 2 * frame.padding;
    let label = frame.label;
    while (label.length > 1 && context.measureText(label).width > room * 1.15) {
      label = `${label.slice(0, -2)}…`;
    }
    context.fillStyle = frame.isNode ? colours.muted : colours.ink;
    context.fillText(label, frame.x + frame.padding, frame.y + frame.padding + 10, room);
  }

  #fillSquare(context, position) {
    const { x, y, pitch } = this.layout;
    const side = pitch > 3 ? pitch - 1 : pitch;
    context.fillRect(x[position], y[position], side, side);
  }

  #numberSquare(context, position, rank, colour) {
    const { pitch } = this.layout;
    if (this.job.ranks > this.job.size) return; // a square cannot name all its ranks
    if (pitch < Math.max(16, 6 * String(this.job.ranks - 1).length + 4)) return;
    context.font = `${pitch < 26 ? 9 : 11}px ${this.colours.font}`;
    Object.assign(context, {
      fillStyle: colour,
      globalAlpha: 1,
      textAlign: "center",
      textBaseline: "middle",
    });
    context.fillText(rank, ...this.#centre(position));
  }

  /** Where squares are too small to stand out, a dot takes their place. */
  #mark(context, { position, rank, colour, share }) {
    const opacity = Math.max(opacityOf(share), 0.3);
    Object.assign(context, { fillStyle: colour, globalAlpha: opacity });
    if (this.layout.pitch >= 8) {
      this.#fillSquare(context, position);
      if (opacity > 0.7) this.#numberSquare(context, position, rank, textColourOn(colour));
    } else {
      context.beginPath();
      context.arc(...this.#centre(position), 4, 0, 2 * Math.PI);
      context.fill();
    }
  }

  #drawLink(context, home, { position, colour, share }) {
    const [[x0, y0], [x1, y1]] = [this.#centre(home), this.#centre(position)];
    const bend = 0.15; // so that links along one row do not hide each other
    Object.assign(context, { strokeStyle: colour, lineWidth: 1 + 1.5 * share });
    context.globalAlpha = 0.9 * opacityOf(share);
    context.beginPath();
    context.moveTo(x0, y0);
    const [x, y] = [(x0 + x1) / 2 + bend * (y1 - y0), (y0 + y1) / 2 - bend * (x1 - x0)];
    context.quadraticCurveTo(clamp(x, 0, this.width), clamp(y, 0, this.layout.height), x1, y1);
    context.stroke();
  }

  #centre(position) {
    const { x, y, pitch } = this.layout;
    return [x[position] + (pitch - 1) / 2, y[position] + (pitch - 1) / 2];
  }
}
