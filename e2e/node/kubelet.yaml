# The node's kubelet. It asks for no privilege that root may lack inside a container.
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication:
  anonymous: {enabled: true}
  webhook: {enabled: false}
authorization: {mode: AlwaysAllow}
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
cgroupRoot: /pods
failCgroupV1: false
failSwapOn: false
protectKernelDefaults: true
oomScoreAdj: 0
maxOpenFiles: 20000
clusterDNS: [10.200.0.1]
clusterDomain: cluster.local
# Pods must not inherit the node's search domains, which would let them resolve another namespace's short names.
resolvConf: ""
volumePluginDir: /run/node/volumes
# An image that was removed could not be pulled again.
imageGCHighThresholdPercent: 100
localStorageCapacityIsolation: false
evictionHard: {memory.available: 100Mi}
