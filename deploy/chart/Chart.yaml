apiVersion: v2
name: feederforge
description: Optimisation services for electricity distribution utilities
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
