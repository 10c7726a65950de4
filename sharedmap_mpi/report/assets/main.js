// Starts the interactive parts. The text and bar charts need no script.

function offerCopy(button) {
  button.addEventListener("click", async () => {
    const code = document.querySelector("#command code");
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(code); // plain HTTP has no clipboard
      button.textContent = "Selected: now copy it";
    }
  });
}

const pictures = await unpack("pictures-data");
document.querySelectorAll(".unscripted").forEach((note) => note.remove());
document.querySelectorAll(".scripted").forEach((part) => (part.hidden = false));

if (document.getElementById("copy")) offerCopy(document.getElementById("copy"));
if (document.getElementById("matrix")) showMatrices(pictures);
if (document.getElementById("map")) {
  new Explorer(new Job(await unpack("slots-data"), await unpack("partners-data")), pictures);
}
document.body.dataset.drawn = "";
