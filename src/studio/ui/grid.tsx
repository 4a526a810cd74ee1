import type { VNode } from "preact";
import { type FieldInfo, type ModelInfo, NUMBER_KINDS, type Row, TEXT_KINDS, type View } from "../protocol.js";
import { hrefOf } from "./route.js";

const classOf = ({ kind }: FieldInfo): string =>
  NUMBER_KINDS.includes(kind) ? "number" : TEXT_KINDS.includes(kind) ? "" : "code";

function Value({ field, row }: { field: FieldInfo; row: Row }): VNode {
  const cell = row.cells[field.name];
  if (cell === undefined) return <span class="faint">••••••</span>;
  if (cell === null) return <span class="faint null">null</span>;
  return field.kind === "enum" ? (
    <span class="badge">{cell}</span>
  ) : (
    <bdi title={cell.length > 40 ? cell : undefined}>{cell}</bdi>
  );
}

export function RelationLinks({ model, row, unscoped }: { model: ModelInfo; row: Row; unscoped?: boolean }): VNode {
  const { key } = row;
  return (
    <span class="links">
      {key &&
        model.relations.map(({ name }) => (
          <a key={name} href={hrefOf({ view: { model: model.name, via: { key, relation: name }, unscoped } })}>
            {name}
          </a>
        ))}
    </span>
  );
}

interface Props {
  readonly model: ModelInfo;
  readonly rows: readonly Row[];
  readonly view: View;
  readonly isBusy: boolean;
  readonly onSort: (sort: string | undefined) => void;
  readonly onOpen: (row: Row) => void;
  /** Leaves out the links to relations. */
  readonly isPicker?: boolean;
}

export function Grid({ model, rows, view: { sort, unscoped }, isBusy, onSort, onOpen, isPicker }: Props): VNode {
  const fields = model.fields.filter(({ virtual }) => !virtual);
  const hasLinks = !isPicker && model.relations.length > 0;
  const direction = (name: string): "ascending" | "descending" | undefined =>
    sort === name ? "ascending" : sort === `-${name}` ? "descending" : undefined;
  const onKey = (event: KeyboardEvent, row: Row): void => {
    const line = event.currentTarget as HTMLElement;
    if (event.target !== line || !["ArrowDown", "ArrowUp", "Enter"].includes(event.key)) return;
    event.preventDefault();
    if (event.key === "Enter") onOpen(row);
    else
      (
        (event.key === "ArrowDown" ? line.nextElementSibling : line.previousElementSibling) as HTMLElement | null
      )?.focus();
  };
  const onClick = (event: MouseEvent, row: Row): void => {
    if (!(event.target as Element).closest("a") && getSelection()?.isCollapsed) onOpen(row);
  };
  return (
    <div class="grid" aria-busy={isBusy}>
      <table>
        <thead>
          <tr>
            {fields.map((field) => (
              <th key={field.name} class={classOf(field)} aria-sort={direction(field.name)}>
                <button
                  type="button"
                  disabled={field.masked}
                  onClick={() =>
                    onSort(sort === field.name ? `-${field.name}` : direction(field.name) ? undefined : field.name)
                  }
                >
                  <span>{field.name}</span>
                  <small>{field.key ? "key" : field.type.replace(/^enum.*/, "enum")}</small>
                </button>
              </th>
            ))}
            <th class="rest">{hasLinks && "Relations"}</th>
          </tr>
        </thead>
        <tbody>
          {rows.map((row, i) => (
            <tr
              key={JSON.stringify([row.key, i])}
              tabIndex={0}
              class={row.trashed ? "trashed" : undefined}
              onClick={(event) => onClick(event, row)}
              onKeyDown={(event) => onKey(event, row)}
            >
              {fields.map((field) => (
                <td key={field.name} class={classOf(field)}>
                  <Value field={field} row={row} />
                </td>
              ))}
              <td class="rest">{hasLinks && <RelationLinks model={model} row={row} unscoped={unscoped} />}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
