# Audits each host's own files and fetches the reports, for `spacecheck report reports/*.json`.
# Busy replicas stand at different vclocks, so a second round audits them up to a point that they share.
- name: Audit Tarantool data files with spacecheck
  hosts: "{{ spacecheck_hosts | default('all') }}"
  gather_facts: false
  # One host that is down must not cost the reports of the others, nor pass unnoticed.
  ignore_unreachable: true
  vars:
    program: "{{ spacecheck_program | default('spacecheck') }}"
    local_program: '{{ spacecheck_local_program | default(program) }}'
    data: "{{ spacecheck_path | default('/var/lib/tarantool') }}"
    options: '{{ spacecheck_options | default([]) }}'
    reports: "{{ spacecheck_reports | default(lookup('env', 'PWD') ~ '/reports') }}"
  tasks:
    - name: Make the reports directory
      ansible.builtin.file:
        path: '{{ reports }}'
        state: directory
        mode: '0700'
      delegate_to: localhost
      become: false
      run_once: true

    - name: Run the audit
      ansible.builtin.command:
        argv: "{{ [program, 'audit', data, '--json'] + options }}"
      register: audit
      changed_when: false
      failed_when: false

    - name: Fetch the report, or the reason why there is none
      ansible.builtin.copy:
        content: "{{ audit.stdout if audit.stdout | default('') else {'error': {'message': audit.msg | default(audit.stderr) }} | to_json }}"
        dest: '{{ reports }}/{{ inventory_hostname }}.json'
        mode: '0600'
      delegate_to: localhost
      become: false

    - name: Forget the last second round
      ansible.builtin.file:
        path: '{{ item }}'
        state: absent
      loop: "{{ query('fileglob', reports ~ '/until-*.json') }}"
      delegate_to: localhost
      become: false
      run_once: true

    - name: Find the points that replicas share
      ansible.builtin.command:
        argv: "{{ [local_program, 'report', '--json'] + query('fileglob', reports ~ '/*.json') }}"
      register: merged
      changed_when: false
      # Without this round the reports are still whole, and `spacecheck report` says who was not compared.
      failed_when: false
      delegate_to: localhost
      become: false
      run_once: true

    - name: Audit up to those points
      vars:
        whole: "{{ merged.stdout | default('') | default('{}', true) | from_json }}"
        own: "{{ (audit.stdout | default('') | default('{}', true) | from_json).instances | default([]) }}"
        member: '{{ whole.instances[item.1] }}'
      ansible.builtin.command:
        argv: "{{ [program, 'audit', '--json'] + item.0.toCompare.arguments[item.0.toCompare.members.index(item.1)] }}"
      loop: "{{ whole.replicaSets | default([]) | selectattr('toCompare', 'defined') | subelements('toCompare.members') }}"
      loop_control:
        label: '{{ member.path }}'
      when: own | selectattr('uuid', 'equalto', member.uuid) | selectattr('path', 'equalto', member.path) | list | length > 0
      register: second
      changed_when: false
      failed_when: false

    - name: Fetch those reports too
      ansible.builtin.copy:
        content: '{{ item.stdout }}'
        dest: '{{ reports }}/until-{{ inventory_hostname }}-{{ item.item.1 }}.json'
        mode: '0600'
      loop: "{{ second.results | default([]) | selectattr('rc', 'defined') | selectattr('rc', 'in', [0, 1, 3]) | list }}"
      loop_control:
        label: '{{ item.item.1 }}'
      delegate_to: localhost
      become: false
