"use strict";

for (const box of document.querySelectorAll(".table.folded")) {
  const unfold = () => box.classList.remove("folded");
  box.querySelector("button").addEventListener("click", unfold);
  box.querySelector("input").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    unfold();
    for (const row of box.querySelectorAll("tbody tr")) {
      row.hidden = !row.textContent.toLowerCase().includes(wanted);
    }
    event.target.scrollIntoView({ block: "nearest" });
  });
}

// The buttons are named one by one, because Plotly's own set can send a plot to its cloud.
const config = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
Promise.all(
  Array.from(document.querySelectorAll(".plot"), (box) => {
    const figure = JSON.parse(box.nextElementSibling.textContent);
    return Plotly.newPlot(box, figure.data, figure.layout, config);
  }),
).then(() => {
  document.body.dataset.ready = "yes";
});
