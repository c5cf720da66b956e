"""The generated messages and stubs of the contract in protos/feederforge/v1.

Their descriptors keep the validation rules, which protovalidate reads, but do not import
buf/validate/validate.proto. A process can register only one file of that name, so the choice of
its version, or of none, stays with the application.
"""
