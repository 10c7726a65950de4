// Draws the machine, and one rank's partners on top of it.

class MapView {
  #picture = document.createElement("canvas");

  constructor(canvas, job, tiers) {
    Object.assign(this, { canvas, job, tiers });
  }

  fit() {
    this.width = this.canvas.clientWidth;
    this.colours = palette(this.tiers);
    this.layout = fitLayout(this.job, this.width, this.job.size > 20000 ? 1400 : 680);
  }

  drawMachine(order) {
    const { layout, colours, job } = this;
    const context = freshContext(this.#picture, this.width, layout.height);
    context.font = `11px ${colours.font}`;
    layout.frames.forEach((frame) => this.#drawFrame(context, frame));
    context.fillStyle = colours.seat;
    job.lowestRankAt[order].forEach((rank, position) => {
      context.globalAlpha = rank < 0 ? 0.04 : 0.14 + (0.36 * rank) / job.ranks;
      this.#fillSquare(context, position);
    });
    context.globalAlpha = 1;
    if (job.ranks > job.size) return; // a square cannot name all its ranks
    job.lowestRankAt[order].forEach((rank, position) => {
      if (rank >= 0) this.#numberSquare(context, position, rank, colours.ink);
    });
  }

  drawChoice(rank, order) {
    const { layout, colours, job } = this;
    const context = freshContext(this.canvas, this.width, layout.height);
    context.drawImage(this.#picture, 0, 0, this.width, layout.height);
    const home = job.positions[order][rank];
    const partners = job.partnersOf(rank).map((partner) => ({
      ...partner,
      position: job.positions[order][partner.rank],
      colour: colours.tiers[job.tierBetween(rank, partner.rank, order)],
    }));
    const share = (partner) => partner.volume / partners[0].volume;
    partners.forEach((partner) => this.#drawLink(context, home, partner, share(partner)));
    context.globalAlpha = 1;
    partners.forEach((partner) => this.#mark(context, partner, "#000"));
    this.#mark(context, { position: home, rank, colour: colours.ink }, colours.card);
  }

  #drawFrame(context, frame) {
    const { colours } = this;
    context.beginPath();
    context.roundRect(frame.x + 0.5, frame.y + 0.5, frame.width - 1, frame.height - 1, frame.padding);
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
    if (pitch < Math.max(16, 6 * String(this.job.ranks - 1).length + 4)) return;
    context.font = `${pitch < 26 ? 9 : 11}px ${this.colours.font}`;
    Object.assign(context, { fillStyle: colour, textAlign: "center", textBaseline: "middle" });
    context.fillText(rank, ...this.#centre(position));
  }

  /** Where squares are too small to stand out, a dot takes their place. */
  #mark(context, { position, rank, colour }, textColour) {
    context.fillStyle = colour;
    if (this.layout.pitch >= 8) {
      this.#fillSquare(context, position);
      this.#numberSquare(context, position, rank, textColour);
    } else {
      context.beginPath();
      context.arc(...this.#centre(position), 4, 0, 2 * Math.PI);
      context.fill();
    }
  }

  #drawLink(context, home, { position, colour }, share) {
    const [[x0, y0], [x1, y1]] = [this.#centre(home), this.#centre(position)];
    const bend = 0.15; // so that links along one row do not hide each other
    Object.assign(context, { strokeStyle: colour, lineWidth: 1 + 1.5 * share });
    context.globalAlpha = 0.35 + 0.55 * share;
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
