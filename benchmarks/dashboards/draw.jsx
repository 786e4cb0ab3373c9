// Draws a dashboard's panels with Grafana's own libraries. The panel plugins themselves are not published as
// packages, so this does what they do: transform the frames, apply the field settings, and hand them to a component.
import { createRoot } from "react-dom/client";
import { lastValueFrom } from "rxjs";

// Grafana's ES modules import some defaults in a way that only webpack resolves, so these are its CommonJS builds.
const data = require("@grafana/data");
const { BigValue, Table, TimeSeries } = require("@grafana/ui");

// Only icons are fetched, and those come with the server.
window.fetch = async () => new Response("<svg/>", { headers: { "Content-Type": "image/svg+xml" } });

const theme = data.createTheme();
const [COLUMN, ROW] = [60, 38]; // px of the dashboard's grid
const replaceVariables = (text) => text;
const timeZone = "utc";
const STANDARD = ["unit", "decimals", "min", "max", "noValue", "mappings", "thresholds", "color", "links"];
const CUSTOM = ["drawStyle", "lineWidth", "lineStyle", "showPoints", "fillOpacity", "fillBelowTo", "hideFrom",
  "thresholdsStyle", "stacking", "width", "cellOptions", "inspect"];

const setting = (path, isCustom) => ({
  id: isCustom ? `custom.${path}` : path, name: path, path, isCustom, process: (value) => value, shouldApply: () => true,
});
const fieldConfigRegistry = new data.FieldConfigOptionsRegistry(() => [
  ...STANDARD.map((path) => setting(path, false)), ...CUSTOM.map((path) => setting(path, true)),
]);
data.standardTransformersRegistry.setInit(() =>
  [data.standardTransformers.filterByValueTransformer, data.standardTransformers.organizeFieldsTransformer].map(
    (each) => ({ id: each.id, name: each.name, transformation: () => Promise.resolve(each) })));

const shown = (field, value) => data.formattedValueToString(field.display(value));

async function prepared(panel, answer) {
  const frames = await lastValueFrom(data.transformDataFrame(panel.transformations ?? [], answer.map(data.toDataFrame)));
  const fieldConfig = { overrides: [], ...panel.fieldConfig };
  if (panel.type === "timeseries") {
    fieldConfig.defaults = { color: { mode: "palette-classic" }, ...fieldConfig.defaults };
    fieldConfig.defaults.custom = { drawStyle: "line", showPoints: "auto", ...fieldConfig.defaults.custom };
  }
  return data.applyFieldOverrides({ data: frames, fieldConfig, fieldConfigRegistry, replaceVariables, theme, timeZone });
}

// The element, and the texts in it by the name of their field.
function drawn(panel, frames, size, timeRange) {
  if (panel.type === "stat") {
    const { reduceOptions } = panel.options;
    const values = data.getFieldDisplayValues({
      data: frames, reduceOptions, fieldConfig: panel.fieldConfig, replaceVariables, theme, timeZone,
    });
    const { display } = values[0];
    return [
      <BigValue {...size} theme={theme} value={{ ...display, title: undefined }} colorMode="value" graphMode="none" />,
      { value: values.map((each) => data.formattedValueToString(each.display)) },
    ];
  }
  const texts = Object.fromEntries(frames.flatMap((frame) => frame.fields.map((field) =>
    [data.getFieldDisplayName(field, frame, frames), field.values.map((value) => shown(field, value))])));
  if (!frames.length || panel.type === "state-timeline") {  // which has no published component
    return [<p>{[...new Set(texts.Status ?? ["No data"])].join(", ")}</p>, texts];
  }
  if (panel.type === "table") {
    return [<Table {...size} data={frames[0]} />, texts];
  }
  return [<TimeSeries {...size} {...{ frames, timeRange, timeZone }} legend={panel.options.legend} />, texts];
}

window.draw = async (panels, answers, [from, to]) => {
  const timeRange = { from: data.dateTime(from), to: data.dateTime(to), raw: { from, to } };
  const boxes = [], texts = [];
  for (const [number, panel] of panels.entries()) {
    const { x, y, w, h } = panel.gridPos;
    const size = { width: w * COLUMN - 16, height: h * ROW - 36 };
    const [element, found] = drawn(panel, await prepared(panel, answers[number]), size, timeRange);
    texts.push(found);
    boxes.push(
      <div key={number} style={{ position: "absolute", left: x * COLUMN + 8, top: y * ROW + 8 }}>
        <b>{panel.title}</b>{element}
      </div>);
  }
  Object.assign(document.body.style, {
    background: theme.colors.background.primary, color: theme.colors.text.primary, font: "13px sans-serif",
  });
  createRoot(document.body.appendChild(document.createElement("div"))).render(boxes);
  return texts;
};
