# The .deb and the .rpm. `packaging/dist` sets the variables; FILES is the folder that the tarball is made of.
name: kampa
description: Replicates Kafka topics between clusters
version: ${VERSION}
arch: ${ARCH}
section: net
license: Apache-2.0
maintainer: The Kampa maintainers

contents:
  - {src: "${FILES}/kampa", dst: /usr/bin/kampa, expand: true, file_info: {mode: 0755}}
  - {src: kampa, dst: /usr/bin/kubectl-kampa, type: symlink}
  - {src: "${FILES}/kampa.service", dst: /usr/lib/systemd/system/kampa.service, expand: true}
  - {dst: /etc/kampa, type: dir, file_info: {group: kampa, mode: 0750}}
  - {dst: /etc/kampa/secrets, type: dir, file_info: {group: kampa, mode: 0750}}
  - {src: packaging/environment, dst: /etc/kampa/environment, type: config|noreplace, file_info: {mode: 0600}}
  - {dst: /usr/share/doc/kampa, type: dir}
  - {src: "${FILES}/LICENSE", dst: /usr/share/doc/kampa/copyright, expand: true}
  - {src: "${FILES}/NOTICES", dst: /usr/share/doc/kampa/NOTICES, expand: true}
  # Not under doc, which minimal systems leave out.
  - {dst: /usr/share/kampa, type: dir}
  - {src: "${FILES}/bridge.yaml", dst: /usr/share/kampa/bridge.yaml, expand: true}

scripts:
  preinstall: packaging/scripts/preinstall
  postinstall: packaging/scripts/postinstall
  preremove: packaging/scripts/preremove
  postremove: packaging/scripts/postremove

overrides:
  deb:
    depends: ["libc6 (>= ${GLIBC})", libgcc-s1, libssl3, ca-certificates, passwd]
  rpm:
    depends: ["glibc >= ${GLIBC}", "libgcc_s.so.1()(64bit)", "libssl.so.3()(64bit)", ca-certificates, /usr/sbin/useradd]

rpm:
  # Or it would be the name of the machine that built it.
  buildhost: localhost
