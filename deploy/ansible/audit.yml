# Audits each host's own files and fetches the reports, for `spacecheck report reports/*.json`.
- name: Audit Tarantool data files with spacecheck
  hosts: "{{ spacecheck_hosts | default('all') }}"
  gather_facts: false
  # One host that is down must not cost the reports of the others, nor pass unnoticed.
  ignore_unreachable: true
  vars:
    program: "{{ spacecheck_program | default('spacecheck') }}"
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
