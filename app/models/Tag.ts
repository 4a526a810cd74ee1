import { column, type Infer, Model } from "eloquent-ts";

export class Tag extends Model {
  static schema = {
    id: column("increments", { primary: true }),
    name: column("string", 50, { notNull: true, unique: true }),
  };
}
export interface Tag extends Infer<typeof Tag.schema> {}
