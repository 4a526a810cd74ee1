import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Cell, Edit, Failure, ModelInfo, View } from "../protocol.js";
import { call, useAnswer } from "./api.js";
import { Field } from "./field.js";
import { RelationLinks } from "./grid.js";
import { Alert, Dialog, rowTitle } from "./parts.js";
import { go } from "./route.js";

interface Props {
  readonly models: readonly ModelInfo[];
  /** The list's model. The row may be of a child class. */
  readonly listed: ModelInfo;
  readonly view: View;
  readonly rowKey: readonly string[] | "new";
  readonly canWrite: boolean;
  readonly canDetach: boolean;
  readonly onDone: (notice: string) => void;
}

export function RecordPanel({ models, listed, view, rowKey, canWrite, canDetach, onDone }: Props): VNode {
  const row = rowKey === "new" ? undefined : { model: listed.name, key: rowKey, unscoped: view.unscoped };
  const [revision, setRevision] = useState(0);
  const [values, setValues] = useState<Record<string, Cell>>({});
  const [refusal, setRefusal] = useState<Failure>();
  const [isSending, setSending] = useState(false);
  const { data: stored, failure = refusal } = useAnswer("row", row, revision);
  useEffect(() => document.querySelector<HTMLElement>("[aria-invalid=true]")?.focus(), [refusal]);

  const model = (stored?.model !== listed.name && models.find(({ name }) => name === stored?.model)) || listed;
  const target = row && stored && { row, version: stored.version };
  const isEdited = Object.keys(values).length > 0;
  const edit = (name: string, cell: Cell | undefined): void =>
    setValues(({ [name]: _, ...others }) =>
      cell === undefined || cell === stored?.cells[name] ? others : { ...others, [name]: cell },
    );
  const send = (change: Edit, notice: string): void => {
    setSending(true);
    void call("edit", change)
      .then(
        () => onDone(notice),
        (failure: Failure) => {
          if (failure.code !== "STORED") return setRefusal(failure);
          alert(failure.message);
          onDone(notice);
        },
      )
      .finally(() => setSending(false));
  };
  const save = (event: Event): void => {
    event.preventDefault();
    if (target) send({ action: "update", ...target, values }, "Saved");
    else send({ action: "create", view, values }, "Created");
  };
  const remove = (): void => {
    const isFinal = stored?.trashed || !model.softDeletes;
    if (target && (!isFinal || confirm(`Delete this ${model.name} for good?`)))
      send({ action: stored.trashed ? "forceDelete" : "delete", ...target }, isFinal ? "Deleted" : "Trashed");
  };
  const reload = (): void => {
    setRefusal(undefined);
    setValues({});
    setRevision(revision + 1);
  };
  const close = (): void => void ((!isEdited || confirm("Discard your changes?")) && go({ view }));
  const failed = Object.keys(failure?.errors ?? {});
  const isBesideFields = failed.length > 0 && failed.every((name) => model.fields.some((field) => field.name === name));

  return (
    <Dialog isPanel title={row ? rowTitle(model, row.key) : `New ${model.name}`} onClose={close}>
      <form onSubmit={save}>
        {failure && !isBesideFields && (
          <Alert failure={failure}>
            {failure.code === "STALE" && (
              <button type="button" onClick={reload}>
                Load their version
              </button>
            )}
          </Alert>
        )}
        <div class="fields">
          {stored?.trashed && <p class="badge warning">In the trash</p>}
          {stored && (
            <div inert={isEdited}>
              <RelationLinks model={model} row={stored} unscoped={view.unscoped} />
            </div>
          )}
          {(stored || !row) &&
            model.fields.map((field) => (
              <Field
                key={field.name}
                field={field}
                stored={stored?.cells[field.name]}
                edited={values[field.name]}
                errors={failure?.errors?.[field.name] ?? []}
                isLocked={!canWrite || !field.editable || (field.key && Boolean(row))}
                onEdit={(cell) => edit(field.name, cell)}
              />
            ))}
        </div>
        <fieldset disabled={isSending}>
          {canWrite && target && (
            <button type="button" class="danger" onClick={remove}>
              {stored.trashed ? "Delete for good" : "Delete"}
            </button>
          )}
          {canWrite && target && stored.trashed && (
            <button type="button" onClick={() => send({ action: "restore", ...target }, "Restored")}>
              Restore
            </button>
          )}
          {canDetach && target && (
            <button type="button" onClick={() => send({ action: "detach", view, row }, "Detached")}>
              Detach
            </button>
          )}
          <span class="spacer" />
          <button type="button" onClick={close}>
            Cancel
          </button>
          {canWrite && (
            <button type="submit" class="primary" disabled={Boolean(row) && !isEdited}>
              Save
            </button>
          )}
        </fieldset>
      </form>
    </Dialog>
  );
}
