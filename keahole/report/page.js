"use strict";

const figures = JSON.parse(document.getElementById("figures").textContent);
const charts = [...document.querySelectorAll(".chart")];
// The buttons are named one by one, because plotly's own set has one that uploads the chart.
const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };

function zoomTogether(timed) {
  for (const chart of timed) {
    chart.on("plotly_relayout", () => {
      const range = chart.layout.xaxis.range;
      for (const other of timed) {
        // Unlike relayout, update does not raise this event again.
        if (String(other.layout.xaxis.range) !== String(range)) Plotly.update(other, {}, { "xaxis.range": [...range] });
      }
    });
  }
}

async function draw() {
  for (const [n, chart] of charts.entries()) {
    await new Promise((resume) => setTimeout(resume)); // lets the browser show what is ready
    await Plotly.newPlot(chart, figures[n].data, figures[n].layout, config);
  }
  zoomTogether(charts.filter((chart) => chart.layout.xaxis?.type === "date"));
  document.body.dataset.drawn = "true";
}

draw();
