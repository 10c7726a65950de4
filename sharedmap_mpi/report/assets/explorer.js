// Lets the reader choose a rank, by pointer, keys or number, and lists its partners.

class Explorer {
  constructor(job, { tiers, unit }) {
    Object.assign(this, { job, tiers, unit });
    this.order = job.positions.length - 1;
    this.rank = job.partners.costliestRank;
    this.input = document.getElementById("rank");
    this.input.value = this.rank;
    this.map = new MapView(document.querySelector("#map canvas"), job, tiers);

    keepDrawn(document.getElementById("map"), () => {
      this.map.fit();
      this.#showOrder(this.order);
    });
    this.#listenToControls();
    this.#listenToMap(this.map.canvas);
  }

  #listenToControls() {
    this.input.addEventListener("input", () => {
      if (this.input.validity.valid) this.#show(this.input.valueAsNumber);
    });
    this.input.addEventListener("change", () => this.input.reportValidity());
    for (const radio of document.getElementsByName("order")) {
      radio.addEventListener("change", () => this.#showOrder(Number(radio.value)));
    }
  }

  #listenToMap(canvas) {
    const pointed = document.getElementById("pointed");
    canvas.addEventListener("click", (event) => this.#chooseAt(this.#positionUnder(event)));
    canvas.addEventListener("pointerleave", () => pointed.replaceChildren());
    canvas.addEventListener("pointermove", (event) => {
      const position = this.#positionUnder(event);
      const ranks = this.job.ranksAt(position, this.order);
      const who = ranks.length === 1 ? `rank ${ranks[0]}` : counted(ranks.length, "rank");
      pointed.textContent = `${this.job.address(position)}: ${who}`;
    });
    canvas.addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.#chooseAt(this.#position);
    });
    onArrowKey(canvas, (right, down) => this.#chooseAt(this.#positionTowards(right, down)));
  }

  get #position() {
    return this.job.positions[this.order][this.rank];
  }

  #positionUnder({ offsetX, offsetY }) {
    const { layout } = this.map;
    return layout.nearest(offsetX - layout.pitch / 2, offsetY - layout.pitch / 2, () => true);
  }

  /** The nearest square with a rank that lies within 45 degrees of the direction. */
  #positionTowards(right, down) {
    const { layout } = this.map;
    const [here, taken] = [this.#position, this.job.lowestRankAt[this.order]];
    const ahead = (position, x, y) =>
      position !== here &&
      taken[position] >= 0 &&
      x * right + y * down >= Math.abs(x * down + y * right);
    const found = layout.nearest(layout.x[here], layout.y[here], ahead);
    return found < 0 ? null : found;
  }

  /** Choosing the same square again steps through the ranks that share it. */
  #chooseAt(position) {
    const ranks = this.job.ranksAt(position, this.order);
    if (ranks.length) this.#choose(ranks[(ranks.indexOf(this.rank) + 1) % ranks.length]);
  }

  #choose(rank) {
    this.input.value = rank;
    this.#show(rank);
  }

  #showOrder(order) {
    this.order = order;
    this.map.drawMachine(order);
    this.#show(this.rank);
  }

  #show(rank) {
    const { job } = this;
    const partners = job.partnersOf(rank);
    this.rank = rank;
    this.map.drawChoice(rank, this.order);

    const count = job.partners.counts[rank];
    const listed = partners.length < count ? ` (${partners.length} listed)` : "";
    const title = `Rank ${rank} has ${counted(count, "partner")}${listed}`;
    document.getElementById("chosen-rank").textContent = title;
    document.getElementById("chosen-place").textContent = this.#describePlace(rank);
    const table = document.getElementById("partners");
    table.hidden = !partners.length;
    table.tBodies[0].replaceChildren(...partners.map((partner) => this.#row(partner)));
  }

  #describePlace(rank) {
    const lines = this.job.positions.map((positions, order) => {
      const others = this.job.ranksAt(positions[rank], order).length - 1;
      const sharing = others ? `, with ${counted(others, "other rank")}` : "";
      return `${order ? "Placed" : "Default"}: ${this.job.address(positions[rank])}${sharing}`;
    });
    return lines.join("\n");
  }

  #row(partner) {
    const { job } = this;
    const title = job.address(job.positions[this.order][partner.rank]);
    const onclick = () => {
      this.#choose(partner.rank);
      // The button is gone now, and the keyboard's place would go with it.
      (document.querySelector("#partners button") ?? this.input).focus({ preventScroll: true });
    };
    const tiers = job.positions.map((_, order) => {
      const { label, heat } = this.tiers[job.tierBetween(this.rank, partner.rank, order)];
      return element("td", { className: `chip heat-${heat}` }, label);
    });
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, element("button", { title, onclick }, partner.rank)),
      element("td", { className: "figure" }, formatVolume(partner.volume, this.unit)),
      ...tiers,
    );
  }
}
