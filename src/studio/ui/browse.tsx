import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { ModelInfo, Overview, View } from "../protocol.js";
import { useAnswer } from "./api.js";
import { Attach } from "./attach.js";
import { Grid } from "./grid.js";
import { Alert, counted, Empty, rowTitle } from "./parts.js";
import { RecordPanel } from "./record.js";
import { go, hrefOf, type Route } from "./route.js";
import { Toolbar } from "./toolbar.js";

const NOTICE_TIME = 2500;
const CAN_CREATE = ["hasMany", "hasOne", "morphMany", "morphOne", "belongsToMany"];

function Title({
  view: { model: name, via, unscoped },
  owner,
  model,
}: {
  view: View;
  owner: ModelInfo;
  model: ModelInfo;
}): VNode {
  return (
    <h1>
      {via && (
        <>
          <a href={hrefOf({ view: { model: name, unscoped }, row: via.key })}>{rowTitle(owner, via.key)}</a>
          <span class="faint"> / </span>
        </>
      )}
      {via?.relation ?? name}
      <small>
        {model.table} on {model.connection}
      </small>
    </h1>
  );
}

export function Browse({ overview, view, row }: { overview: Overview; view: View; row: Route["row"] }): VNode {
  const [revision, setRevision] = useState(0);
  const [notice, setNotice] = useState("");
  const [isAttaching, setAttaching] = useState(false);
  const { data: page, failure, isLoading } = useAnswer("rows", view, revision);
  // The rows do not wait for the count, which takes long in a large table.
  const whole = { ...view, cursor: undefined };
  const count = useAnswer("count", page && { ...whole, sort: undefined }, revision);
  useEffect(() => {
    const timer = setTimeout(() => setNotice(""), NOTICE_TIME);
    return () => clearTimeout(timer);
  }, [notice]);

  const named = (name: string | null | undefined): ModelInfo | undefined =>
    overview.models.find((one) => one.name === name);
  const owner = named(view.model);
  const relation = owner?.relations.find(({ name }) => name === view.via?.relation);
  const model = page?.model ?? named(relation?.model) ?? owner;
  if (!owner || !model) return <Empty title={`There is no model ${view.model}`} />;

  const canWrite = !overview.readOnly && !model.readOnly;
  const canAttach = !overview.readOnly && relation?.kind === "belongsToMany";
  const narrow = (changes: Partial<View>): void => go({ view: { ...whole, ...changes } });
  const turn =
    (cursor: string | null | undefined): (() => void) =>
    () =>
      go({ view: { ...view, cursor: cursor ?? undefined } });
  const done = (text: string): void => {
    setNotice(text);
    setRevision(revision + 1);
    setAttaching(false);
    go({ view });
  };
  const copy = (): void =>
    void navigator.clipboard.writeText(page?.code ?? "").then(
      () => setNotice("Copied"),
      () => setNotice("The browser has refused the clipboard"),
    );
  const isNarrowed = view.search || view.filters?.length || view.trashed === "only";

  return (
    <>
      <header>
        <Title view={view} owner={owner} model={model} />
        <button type="button" onClick={() => setRevision(revision + 1)}>
          Refresh
        </button>
        <button type="button" disabled={!page} title={page?.code} onClick={copy}>
          Copy as code
        </button>
        {page &&
          ["csv", "json"].map((format) => (
            <a
              key={format}
              class="button"
              download
              href={`export.${format}?${new URLSearchParams({ view: JSON.stringify(whole) })}`}
            >
              Export {format.toUpperCase()}
            </a>
          ))}
        {canAttach && (
          <button type="button" onClick={() => setAttaching(true)}>
            Attach
          </button>
        )}
        {canWrite && (!relation || CAN_CREATE.includes(relation.kind)) && (
          <a class="button primary" href={hrefOf({ view, row: "new" })}>
            New {model.name}
          </a>
        )}
      </header>
      <Toolbar
        model={model}
        view={view}
        hasScopes={model.scopes.length + (owner?.scopes.length ?? 0) > 0}
        onChange={narrow}
      />
      {failure ? (
        <Empty title="These rows could not be read">
          <Alert failure={failure} />
          {model.scopes.length > 0 && !view.unscoped && (
            <a href={hrefOf({ view: { ...view, unscoped: true } })}>Try without global scopes</a>
          )}
        </Empty>
      ) : page?.rows.length === 0 ? (
        <Empty title={isNarrowed ? "No rows match" : "There are no rows here yet"}>
          {isNarrowed && (
            <a href={hrefOf({ view: { model: view.model, via: view.via, unscoped: view.unscoped } })}>Show all rows</a>
          )}
        </Empty>
      ) : (
        <Grid
          key={view.cursor}
          model={model}
          rows={page?.rows ?? []}
          view={view}
          isBusy={isLoading}
          onSort={(sort) => narrow({ sort })}
          onOpen={({ key }) => (key ? go({ view, row: key }) : setNotice("A row without a key cannot be opened"))}
        />
      )}
      <footer>
        <span class="faint">{!failure && count.data !== undefined && counted(count.data, "row")}</span>
        <output class="spacer">{notice}</output>
        <button type="button" disabled={!page?.previous} onClick={turn(page?.previous)}>
          Previous
        </button>
        <button type="button" disabled={!page?.next} onClick={turn(page?.next)}>
          Next
        </button>
      </footer>
      {row && (page || failure) && (
        <RecordPanel
          key={JSON.stringify(row)}
          models={overview.models}
          listed={model}
          view={view}
          rowKey={row}
          canWrite={canWrite}
          canDetach={canAttach}
          onDone={done}
        />
      )}
      {isAttaching && <Attach model={model} view={view} onClose={() => setAttaching(false)} onDone={done} />}
    </>
  );
}
