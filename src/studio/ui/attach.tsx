import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Failure, ModelInfo, Row, View } from "../protocol.js";
import { call, useAnswer } from "./api.js";
import { Grid } from "./grid.js";
import { Alert, Dialog, Empty } from "./parts.js";
import { Toolbar } from "./toolbar.js";

/** Picks a row of `model` for the many-to-many relation of `view`. */
export function Attach({
  model,
  view,
  onClose,
  onDone,
}: {
  model: ModelInfo;
  view: View;
  onClose(): void;
  onDone(notice: string): void;
}): VNode {
  const [choices, setChoices] = useState<View>({ model: model.name, unscoped: view.unscoped });
  const [refusal, setRefusal] = useState<Failure>();
  const { data, failure = refusal, isLoading } = useAnswer("rows", choices);
  const narrow = (changes: Partial<View>): void => setChoices({ ...choices, ...changes });
  const attach = ({ key }: Row): void =>
    void call("edit", { action: "attach", view, row: { ...choices, key: key ?? [] } }).then(
      () => onDone("Attached"),
      setRefusal,
    );
  return (
    <Dialog title={`Choose the ${model.name} to attach`} onClose={onClose}>
      <Toolbar model={model} view={choices} hasScopes={false} onChange={narrow} />
      {failure && <Alert failure={failure} />}
      {data?.rows.length === 0 && <Empty title="No rows match" />}
      {data?.rows[0] && (
        <Grid
          isPicker
          model={model}
          rows={data.rows}
          view={choices}
          isBusy={isLoading}
          onSort={(sort) => narrow({ sort })}
          onOpen={attach}
        />
      )}
    </Dialog>
  );
}
