std = 'luajit'
max_line_length = 120
read_globals = {'_TARANTOOL', 'tonumber64', string = {fields = {'fromhex'}}, table = {fields = {'copy'}}}
globals = {'box'}
for _, folder in ipairs({'bench', 'fixtures', 'test'}) do files[folder] = {max_line_length = false} end
exclude_files = {'node_modules', 'dist', 'fixtures/upgrades', 'fixtures/formats'}
-- An operator pastes these into a console, where only globals last.
files['lua/runbook'] = {allow_defined_top = true, ignore = {'131'}}
