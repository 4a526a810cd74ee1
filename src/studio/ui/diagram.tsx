import { graphlib, layout } from "@dagrejs/dagre";
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { ModelInfo, RelationInfo } from "../protocol.js";
import { useAnswer } from "./api.js";
import { Alert, counted } from "./parts.js";
import { hrefOf } from "./route.js";

const [WIDTH, HEAD, LINE, MAX_FIELDS, CHARACTER] = [200, 30, 18, 8, 6.2];

interface Point {
  x: number;
  y: number;
}

interface Layout {
  readonly width: number;
  readonly height: number;
  readonly boxes: (Point & { model: ModelInfo; height: number })[];
  readonly lines: (Point & { id: string; points: Point[]; names: string[] })[];
}

/** Relations to the model itself, or to any model, have no line. Its box lists them. */
const unlinkedOf = ({ name, relations }: ModelInfo): RelationInfo[] =>
  relations.filter(({ model }) => !model || model === name);
const fieldLinesOf = ({ fields }: ModelInfo): number => Math.min(fields.length, MAX_FIELDS + 1);
const linesOf = (model: ModelInfo): number => fieldLinesOf(model) + unlinkedOf(model).length;
const cut = (text: string, length: number): string => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

/** One line joins two models, from the parent, and bears the names of all the relations between them. */
function layOut(models: readonly ModelInfo[]): Layout {
  const graph = new graphlib.Graph().setGraph({ rankdir: "LR", nodesep: 24, ranksep: 40, marginx: 24, marginy: 24 });
  for (const model of models)
    graph.setNode(model.name, { model, width: WIDTH, height: HEAD + linesOf(model) * LINE + 10 });
  for (const { name: own, relations } of models)
    for (const { name, kind, model: other } of relations) {
      if (!other || other === own || !graph.hasNode(other)) continue;
      const [parent, child] = kind === "belongsTo" ? [other, own] : [own, other];
      const [from, to] = graph.hasEdge(child, parent) ? [child, parent] : [parent, child];
      const names: string[] = [...(graph.edge(from, to)?.names ?? []), name];
      graph.setEdge(from, to, {
        id: `${from} ${to}`,
        names,
        labelpos: "c",
        height: names.length * 14,
        width: Math.max(...names.map(({ length }) => length)) * CHARACTER,
      });
    }
  layout(graph);
  return {
    ...graph.graph(),
    boxes: graph.nodes().map((name) => graph.node(name)),
    lines: graph.edges().map((edge) => graph.edge(edge)),
  };
}

/** A curve that leaves and reaches each point level. */
function pathThrough(points: readonly Point[]): string {
  return points
    .map(({ x, y }, i) => {
      const before = points[i - 1];
      return before ? `C${(before.x + x) / 2} ${before.y} ${(before.x + x) / 2} ${y} ${x} ${y}` : `M${x} ${y}`;
    })
    .join("");
}

function Box({ model, x, y, height }: Layout["boxes"][number]): VNode {
  const shown = model.fields.length > MAX_FIELDS + 1 ? model.fields.slice(0, MAX_FIELDS) : model.fields;
  const lineAt = (i: number): number => HEAD + (i + 1) * LINE;
  return (
    <a href={hrefOf({ view: { model: model.name } })} aria-label={model.name}>
      <g transform={`translate(${x - WIDTH / 2} ${y - height / 2})`}>
        <rect width={WIDTH} height={height} rx="6" />
        <path d={`M0 ${HEAD}h${WIDTH}`} class="rule" />
        <text x="10" y="20" class="name">
          {cut(model.name, 18)}
        </text>
        <text x={WIDTH - 10} y="20" class="type">
          {cut(model.connection, 9)}
        </text>
        {shown.map(({ name, type, key }, i) => (
          <g key={name}>
            <text x="10" y={lineAt(i)} class={key ? "key" : undefined}>
              {cut(name, 18)}
            </text>
            <text x={WIDTH - 10} y={lineAt(i)} class="type">
              {cut(type.replace(/\(.*| with zone/, ""), 11)}
            </text>
          </g>
        ))}
        {shown !== model.fields && (
          <text x="10" y={lineAt(MAX_FIELDS)} class="more">
            and {model.fields.length - MAX_FIELDS} more
          </text>
        )}
        {unlinkedOf(model).map((relation, i) => (
          <g key={relation.name}>
            <text x="10" y={lineAt(fieldLinesOf(model) + i)} class="key">
              {cut(relation.name, 16)}()
            </text>
            <text x={WIDTH - 10} y={lineAt(fieldLinesOf(model) + i)} class="type">
              {relation.model ? "itself" : "any model"}
            </text>
          </g>
        ))}
      </g>
    </a>
  );
}

function Status(): VNode {
  const { data, failure } = useAnswer("schema", {});
  if (!data) return <aside>{failure ? <Alert failure={failure} /> : <p class="faint">Reading the database…</p>}</aside>;
  return (
    <aside>
      <h2>Drift</h2>
      {data.drift.length === 0 && <p class="good">The models, the migrations and the database agree.</p>}
      {data.drift.map(({ connection, problem }) => (
        <p key={connection + problem} class="drift">
          {connection}: {problem}
        </p>
      ))}
      <h2>{counted(data.migrations.length, "migration")}</h2>
      {data.migrations.toReversed().map(({ name, connection, state }) => (
        <p key={connection + name} class="migration" title={`${name} on ${connection}`}>
          <span>{name}</span>
          <span class={state === "applied" ? "badge good" : "badge warning"}>{state}</span>
        </p>
      ))}
    </aside>
  );
}

export function Diagram({ models }: { models: readonly ModelInfo[] }): VNode {
  const { width, height, boxes, lines } = useMemo(() => layOut(models), [models]);
  const [isFitted, setFitted] = useState(true);
  return (
    <>
      <header>
        <h1>
          Diagram <small>{counted(models.length, "model")}</small>
        </h1>
        <button type="button" onClick={() => setFitted(!isFitted)}>
          {isFitted ? "Actual size" : "Fit to window"}
        </button>
      </header>
      <div class="split">
        <div class={isFitted ? "diagram fitted" : "diagram"}>
          <svg viewBox={`0 0 ${width} ${height}`} width={width} height={height} aria-label="Models and their relations">
            <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" markerHeight="7" orient="auto">
              <path d="M0 0L8 4L0 8z" />
            </marker>
            {lines.map(({ id, points }) => (
              <path key={id} class="line" d={pathThrough(points)} marker-end="url(#arrow)" />
            ))}
            {lines.flatMap(({ id, x, y, names }) =>
              names.map((name, i) => (
                <text key={id + name} class="label" x={x} y={y + (i - (names.length - 1) / 2) * 14}>
                  {name}
                </text>
              )),
            )}
            {boxes.map((box) => (
              <Box key={box.model.name} {...box} />
            ))}
          </svg>
        </div>
        <Status />
      </div>
    </>
  );
}
