import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type Filter, type ModelInfo, OPERATORS, shownFieldsOf, type View } from "../protocol.js";

const TYPING_PAUSE = 250;

function Search({ value = "", onSearch }: { value?: string; onSearch(text: string): void }): VNode {
  const [text, setText] = useState(value);
  useEffect(() => setText(value), [value]);
  useEffect(() => {
    const timer = text === value ? undefined : setTimeout(() => onSearch(text), TYPING_PAUSE);
    return () => clearTimeout(timer);
  }, [text, onSearch]);
  return (
    <input
      type="search"
      aria-label="Search"
      placeholder="Search (press /)"
      value={text}
      onInput={(event) => setText(event.currentTarget.value)}
    />
  );
}

function NewFilter({ model, onAdd }: { model: ModelInfo; onAdd(filter: Filter): void }): VNode {
  const [operator, setOperator] = useState<Filter[1]>("=");
  const submit = (event: Event): void => {
    event.preventDefault();
    const form = new FormData(event.currentTarget as HTMLFormElement);
    onAdd([String(form.get("field")), operator, String(form.get("value") ?? "")]);
  };
  return (
    <form class="inline" onSubmit={submit}>
      <select name="field" aria-label="Field">
        {shownFieldsOf(model).map(({ name }) => (
          <option key={name}>{name}</option>
        ))}
      </select>
      <select aria-label="Operator" onChange={(event) => setOperator(event.currentTarget.value as Filter[1])}>
        {OPERATORS.map((one) => (
          <option key={one}>{one}</option>
        ))}
      </select>
      {!operator.startsWith("is") && <input name="value" aria-label="Value" placeholder="Value" />}
      <button type="submit">Apply</button>
    </form>
  );
}

/** What narrows a list. */
export function Toolbar({
  model,
  view,
  hasScopes,
  onChange,
}: {
  model: ModelInfo;
  view: View;
  hasScopes: boolean;
  onChange(changes: Partial<View>): void;
}): VNode {
  const [isAdding, setAdding] = useState(false);
  const { filters = [] } = view;
  const add = (filter: Filter): void => {
    setAdding(false);
    onChange({ filters: [...filters, filter] });
  };
  return (
    <div class="toolbar">
      <Search value={view.search} onSearch={(search) => onChange({ search })} />
      {filters.map((filter, i) => (
        <button
          key={filter.join()}
          type="button"
          class="chip"
          title="Remove this filter"
          onClick={() => onChange({ filters: filters.toSpliced(i, 1) })}
        >
          {filter.join(" ")} ✕
        </button>
      ))}
      {isAdding && <NewFilter model={model} onAdd={add} />}
      <button type="button" class={isAdding ? "quiet" : undefined} onClick={() => setAdding(!isAdding)}>
        {isAdding ? "Cancel" : "Add filter"}
      </button>
      <span class="spacer" />
      {hasScopes && (
        <label title={model.scopes.join(", ")}>
          <input
            type="checkbox"
            checked={view.unscoped ?? false}
            onChange={(event) => onChange({ unscoped: event.currentTarget.checked })}
          />
          Without global scopes
        </label>
      )}
      {model.softDeletes && (
        <select
          aria-label="Trashed rows"
          value={view.trashed ?? ""}
          onChange={(event) => onChange({ trashed: (event.currentTarget.value || undefined) as View["trashed"] })}
        >
          <option value="">Without trashed</option>
          <option value="with">With trashed</option>
          <option value="only">Only trashed</option>
        </select>
      )}
    </div>
  );
}
