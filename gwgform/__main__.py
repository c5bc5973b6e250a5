from gwgform.cli.main import main

raise SystemExit(main())
