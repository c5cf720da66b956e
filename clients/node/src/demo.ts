/** Runs all four solvers on the example cases: demo TARGET EXAMPLES. FEEDERFORGE_TOKEN is sent if set. */

import { join } from "node:path";

import type { ImportCatalogueResponse__Output as Catalogue } from "./generated/feederforge/v1/ImportCatalogueResponse";
import type { ImportNetworkResponse__Output as Imported } from "./generated/feederforge/v1/ImportNetworkResponse";
import type { ImportSiteResponse__Output as Site } from "./generated/feederforge/v1/ImportSiteResponse";
import type { ImportWorksResponse__Output as Works } from "./generated/feederforge/v1/ImportWorksResponse";
import { answer, connect, file, solved } from "./index";

async function main(target: string, examples: string): Promise<void> {
  const suite = connect(target, { token: process.env.FEEDERFORGE_TOKEN });
  const tables = (folder: string, ...names: string[]) => names.map((name) => file(join(examples, folder, `${name}.csv`)));
  const watch = (job: string) => ({
    onProgress: ({ phase, evaluations }: { phase: string; evaluations: number }) =>
      console.error(`${job}: ${phase}, ${evaluations} candidates`),
  });

  const { network } = await answer<Imported>((done) =>
    suite.files.ImportNetwork({ files: tables("feeder", "buses", "branches") }, done),
  );
  const switched = await solved(suite.reconfiguration.Reconfigure({ network }), watch("reconfigure"));

  const [points, conductors] = tables("yangling", "points", "conductors");
  const { site } = await answer<Site>((done) => suite.sites.ImportSite({ points }, done));
  const laid = await solved(suite.layout.Layout({ site }), watch("layout"));

  const catalogue = await answer<Catalogue>((done) => suite.sites.ImportCatalogue({ file: conductors }, done));
  const economics = { nominal_kv: 10, years: 15, interest_per_year: 0.07, price_per_kwh: 0.55, loss_hours: 2000 };
  const planned = await solved(suite.conductors.Plan({ site, catalogue: catalogue.conductors, economics }), watch("plan"));

  const { works } = await answer<Works>((done) =>
    suite.maintenance.ImportWorks({ files: tables("month56", "jobs", "days", "rules") }, done),
  );
  const scheduled = await solved(suite.maintenance.Schedule({ works }), watch("schedule"));

  console.log(`loss_kw ${switched.best?.loss_kw}`);
  console.log(`length_m ${laid.length_m}`);
  console.log(`annual_cost ${planned.annual_cost}`);
  console.log(`schedule_cost ${scheduled.costs?.total}`);
  Object.values(suite).forEach((stub) => stub.close());
}

main(process.argv[2], process.argv[3]).catch((error: Error) => {
  console.error(error.message);
  process.exit(1);
});
