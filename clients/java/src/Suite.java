package feederforge;

import com.google.protobuf.ByteString;
import feederforge.v1.ConductorsServiceGrpc;
import feederforge.v1.EvaluatorServiceGrpc;
import feederforge.v1.File;
import feederforge.v1.FileServiceGrpc;
import feederforge.v1.LayoutServiceGrpc;
import feederforge.v1.MaintenanceServiceGrpc;
import feederforge.v1.ReconfigurationServiceGrpc;
import feederforge.v1.SiteServiceGrpc;
import io.grpc.Channel;
import io.grpc.ClientInterceptors;
import io.grpc.ManagedChannel;
import io.grpc.ManagedChannelBuilder;
import io.grpc.Metadata;
import io.grpc.stub.MetadataUtils;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Iterator;
import java.util.function.Consumer;

/** A blocking stub for each feederforge service. Each call carries the token, if there is one. */
public final class Suite implements AutoCloseable {
  private static final int MAX_MESSAGE_BYTES = 512 << 20;

  public final FileServiceGrpc.FileServiceBlockingStub files;
  public final SiteServiceGrpc.SiteServiceBlockingStub sites;
  public final EvaluatorServiceGrpc.EvaluatorServiceBlockingStub evaluator;
  public final ReconfigurationServiceGrpc.ReconfigurationServiceBlockingStub reconfiguration;
  public final LayoutServiceGrpc.LayoutServiceBlockingStub layout;
  public final ConductorsServiceGrpc.ConductorsServiceBlockingStub conductors;
  public final MaintenanceServiceGrpc.MaintenanceServiceBlockingStub maintenance;

  private final ManagedChannel connection;

  /** The builder decides the target and TLS. The token may be null. */
  public Suite(ManagedChannelBuilder<?> builder, String token) {
    connection = builder.maxInboundMessageSize(MAX_MESSAGE_BYTES).build();
    Metadata headers = new Metadata();
    if (token != null) {
      headers.put(Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER), "Bearer " + token);
    }
    Channel channel = ClientInterceptors.intercept(connection, MetadataUtils.newAttachHeadersInterceptor(headers));
    files = FileServiceGrpc.newBlockingStub(channel);
    sites = SiteServiceGrpc.newBlockingStub(channel);
    evaluator = EvaluatorServiceGrpc.newBlockingStub(channel);
    reconfiguration = ReconfigurationServiceGrpc.newBlockingStub(channel);
    layout = LayoutServiceGrpc.newBlockingStub(channel);
    conductors = ConductorsServiceGrpc.newBlockingStub(channel);
    maintenance = MaintenanceServiceGrpc.newBlockingStub(channel);
  }

  /** Passes a solve's messages to the listener, and returns the last, which holds the result. */
  public static <T> T last(Iterator<T> news, Consumer<T> listener) {
    T message = null;
    while (news.hasNext()) {
      message = news.next();
      listener.accept(message);
    }
    return message;
  }

  /** A local file, for an import call. */
  public static File file(Path path) throws IOException {
    ByteString content = ByteString.copyFrom(Files.readAllBytes(path));
    return File.newBuilder().setName(path.getFileName().toString()).setContent(content).build();
  }

  @Override
  public void close() {
    connection.shutdownNow();
  }
}
