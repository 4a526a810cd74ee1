import type { VNode } from "preact";
import type { Cell, FieldInfo, Kind } from "../protocol.js";

interface Props {
  readonly field: FieldInfo;
  /** Undefined for a masked value, and for one that a new row leaves to its default. */
  readonly stored: Cell | undefined;
  /** Undefined until the user changes it. */
  readonly edited: Cell | undefined;
  readonly errors: readonly string[];
  readonly isLocked: boolean;
  readonly onEdit: (cell: Cell | undefined) => void;
}

const TEXTS: Kind[] = ["text", "longText"];
const HINTS: Partial<Record<Kind, string>> = { instant: "UTC", binary: "hexadecimal" };
/** A number input would round, so numbers are typed as text. */
const MODES: Partial<Record<Kind, "numeric" | "decimal">> = {
  integer: "numeric",
  bigint: "numeric",
  number: "decimal",
  decimal: "decimal",
};

function Control({ field, stored, edited, errors, isLocked, onEdit }: Props): VNode {
  const { name, kind, masked, nullable } = field;
  const cell = edited === undefined ? stored : edited;
  const placeholder = cell === null ? "null" : cell !== undefined ? "" : masked ? "••••••" : "default";
  const edit = (text: string): void => {
    if (text === "" && (masked || !TEXTS.includes(kind))) onEdit(stored === undefined ? undefined : null);
    else onEdit(text);
  };
  const onInput = ({ currentTarget }: Event): void => {
    const { value, validity } = currentTarget as HTMLInputElement;
    // A half-typed date or time has no value, and must not become null.
    if (!validity.badInput) edit(kind === "instant" && value ? new Date(`${value}Z`).toISOString() : value);
  };
  const common = {
    id: `field-${name}`,
    value: cell ?? "",
    "aria-invalid": errors.length > 0,
    "aria-describedby": `errors-${name}`,
    onInput,
  };
  const choices = kind === "boolean" ? ["true", "false"] : kind === "enum" ? field.values : undefined;
  if (choices)
    return (
      <select {...common} disabled={isLocked}>
        {(nullable || stored === undefined) && <option value="">{stored === undefined ? "default" : "null"}</option>}
        {choices.map((choice) => (
          <option key={choice} value={choice}>
            {choice}
          </option>
        ))}
      </select>
    );
  const text = { ...common, placeholder, readOnly: isLocked };
  if (masked && kind === "text") return <input {...text} type="password" autocomplete="new-password" />;
  if (kind === "date") return <input {...text} type="date" />;
  if (kind === "instant")
    return <input {...text} type="datetime-local" step="0.001" value={cell?.replace(/Z$/, "") ?? ""} />;
  // An input would drop line breaks.
  if (["longText", "json", "binary", "other"].includes(kind) || /[\r\n]/.test(stored ?? "")) {
    // A textarea makes every line break LF.
    const onLines = ({ currentTarget }: Event): void => {
      const { value } = currentTarget as HTMLTextAreaElement;
      edit(stored?.includes("\r\n") ? value.replaceAll("\n", "\r\n") : value);
    };
    return (
      <textarea
        {...text}
        value={text.value.replaceAll("\r\n", "\n")}
        class={TEXTS.includes(kind) ? undefined : "code"}
        spellcheck={false}
        onInput={onLines}
      />
    );
  }
  return <input {...text} type="text" inputMode={MODES[kind]} autocomplete="off" />;
}

export function Field(props: Props): VNode {
  const { field, stored, edited, errors, isLocked, onEdit } = props;
  const canClear = field.nullable && !isLocked && (edited === undefined ? stored : edited) !== null;
  return (
    <div class={edited === undefined ? "field" : "field edited"}>
      <div>
        <label for={`field-${field.name}`}>{field.name}</label>
        <small>
          {[
            field.type.replace(/^enum.*/, "enum"),
            HINTS[field.kind],
            field.masked && "masked",
            field.mutated && "has a mutator",
          ]
            .filter(Boolean)
            .join(" · ")}
        </small>
        {canClear && (
          <button type="button" class="quiet" onClick={() => onEdit(null)}>
            Set null
          </button>
        )}
      </div>
      <Control {...props} />
      <p id={`errors-${field.name}`} class="errors">
        {errors.join(" ")}
      </p>
    </div>
  );
}
