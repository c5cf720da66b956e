package feederforge;

import static feederforge.Suite.file;

import feederforge.v1.*;
import io.grpc.ManagedChannelBuilder;
import java.io.IOException;
import java.nio.file.Path;

/** Runs all four solvers on the example cases: Demo TARGET EXAMPLES. FEEDERFORGE_TOKEN is sent if set. */
public final class Demo {
  public static void main(String[] arguments) throws IOException {
    var channel = ManagedChannelBuilder.forTarget(arguments[0]).usePlaintext();
    try (Suite suite = new Suite(channel, System.getenv("FEEDERFORGE_TOKEN"))) {
      reconfigure(suite, Path.of(arguments[1], "feeder"));
      plan(suite, Path.of(arguments[1], "yangling"));
      schedule(suite, Path.of(arguments[1], "month56"));
    }
  }

  private static void reconfigure(Suite suite, Path folder) throws IOException {
    var tables = ImportNetworkRequest.newBuilder()
        .addFiles(file(folder.resolve("buses.csv")))
        .addFiles(file(folder.resolve("branches.csv")));
    var request = ReconfigureRequest.newBuilder().setNetwork(suite.files.importNetwork(tables.build()).getNetwork());
    var last = Suite.last(suite.reconfiguration.reconfigure(request.build()), news -> {
      if (news.hasProgress()) {
        System.err.println("reconfigure: " + news.getProgress().getPhase());
      }
    });
    System.out.println("loss_kw " + last.getResult().getBest().getLossKw());
  }

  private static void plan(Suite suite, Path folder) throws IOException {
    var points = ImportSiteRequest.newBuilder().setPoints(file(folder.resolve("points.csv")));
    Site site = suite.sites.importSite(points.build()).getSite();
    var layout = LayoutUnaryRequest.newBuilder().setRequest(LayoutRequest.newBuilder().setSite(site));
    System.out.println("length_m " + suite.layout.layoutUnary(layout.build()).getResult().getLengthM());

    var table = ImportCatalogueRequest.newBuilder().setFile(file(folder.resolve("conductors.csv")));
    var economics = Economics.newBuilder()
        .setNominalKv(10).setYears(15).setInterestPerYear(0.07).setPricePerKwh(0.55).setLossHours(2000);
    var request = PlanRequest.newBuilder()
        .setSite(site)
        .addAllCatalogue(suite.sites.importCatalogue(table.build()).getConductorsList())
        .setEconomics(economics);
    var result = suite.conductors.planUnary(PlanUnaryRequest.newBuilder().setRequest(request).build()).getResult();
    System.out.println("annual_cost " + result.getAnnualCost());
  }

  private static void schedule(Suite suite, Path folder) throws IOException {
    var tables = ImportWorksRequest.newBuilder();
    for (String name : new String[] {"jobs.csv", "days.csv", "rules.csv"}) {
      tables.addFiles(file(folder.resolve(name)));
    }
    var request = ScheduleRequest.newBuilder().setWorks(suite.maintenance.importWorks(tables.build()).getWorks());
    var response = suite.maintenance.scheduleUnary(ScheduleUnaryRequest.newBuilder().setRequest(request).build());
    System.out.println("schedule_cost " + response.getResult().getCosts().getTotal());
  }
}
