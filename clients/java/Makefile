# Builds against Debian's packages:
#   apt-get install default-jdk-headless libgrpc-java libnetty-java libperfmark-java \
#       libprotobuf-java libprotobuf-dev libgoogle-gson-java protobuf-compiler protobuf-compiler-grpc-java-plugin
# Elsewhere, set JARS to grpc-java's, and PLUGIN to its protoc plugin.
PROTOS := ../../protos
PLUGIN ?= /usr/bin/grpc_java_plugin
NAMES := grpc-api grpc-context grpc-core grpc-netty grpc-protobuf grpc-protobuf-lite grpc-stub \
	protobuf guava gson perfmark-api geronimo-annotation-1.3-spec jctools-core \
	$(addprefix netty-,buffer codec codec-http codec-http2 codec-socks common handler handler-proxy \
		resolver transport transport-native-unix-common)
JARS ?= $(subst $() ,:,$(NAMES:%=/usr/share/java/%.jar))
BUILD ?= build
TARGET ?= 127.0.0.1:50051
EXAMPLES ?= ../python/feederforge/examples

$(BUILD)/feederforge.jar: $(wildcard src/*.java $(PROTOS)/*/*/*.proto)
	mkdir -p $(BUILD)/generated
	protoc -I$(PROTOS) --plugin=protoc-gen-grpc=$(PLUGIN) --java_out=$(BUILD)/generated \
		--grpc_out=$(BUILD)/generated $(wildcard $(PROTOS)/*/*/*.proto)
	javac -nowarn -cp $(JARS) -d $(BUILD)/classes src/*.java $$(find $(BUILD)/generated -name '*.java')
	jar cf $@ -C $(BUILD)/classes .

.PHONY: demo
demo: $(BUILD)/feederforge.jar
	java -cp $<:$(JARS) feederforge.Demo $(TARGET) $(EXAMPLES)
