version: v2
modules:
  - path: protos
lint:
  use:
    - STANDARD
    - COMMENTS
  ignore:
    - protos/buf
breaking:
  use:
    - FILE
  ignore:
    - protos/buf
